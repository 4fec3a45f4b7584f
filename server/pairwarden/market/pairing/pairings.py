"""Pairing, changing a pairing and revoking it.

These routes need only the platform's key, so the market would let us raise our own limits. The rule
is therefore here: the model may tighten, and undo its own stop; all else needs the owner.
"""

from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pairwarden.budget import approvals
from pairwarden.budget.policy import DENY_LISTS, Policy
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.http import with_retries
from pairwarden.market import wire
from pairwarden.market.client import MarketClient, item, route
from pairwarden.market.pairing import open_orders
from pairwarden.market.pairing.pairing_records import Actor, Identity, PairingRecord
from pairwarden.market.pairing.proofs import fetch_challenge, own_identity, prove
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.market.refusals import refusal
from pairwarden.store import expiring_records
from pairwarden.store.transaction import Transaction
from pairwarden.text import fingerprint, new_id, quoted

CHALLENGE_KEPT_SECONDS = 3600

Changes = Mapping[str, Any]


class Pairings:
    def __init__(
        self,
        context: AgentContext,
        client: MarketClient,
        sessions: Sessions,
        before_revoking: Callable[[PairingRecord], Awaitable[None]],
    ) -> None:
        self._before_revoking = before_revoking
        self._context = context
        self._client = client
        self._sessions = sessions

    async def request_challenge(self, machine_id: str | None, host_name: str | None) -> dict[str, Any]:
        machine_id = self._client.choose_machine(machine_id)
        challenge = await fetch_challenge(self._client, machine_id, await own_identity(self._context, host_name))
        kept = {challenge.challenge_id: challenge.model_dump()}
        await self._context.store.cache(
            lambda tx: expiring_records.keep(tx, self._context.name, "challenge", kept, CHALLENGE_KEPT_SECONDS)
        )
        return {
            "challenge_id": challenge.challenge_id,
            "message": quoted(challenge.message, 2000),
            "expires_at": quoted(challenge.expires_at, 40),
            "next_step": "Call pair with this challenge_id. Pairwarden signs it for you.",
        }

    async def pair(
        self,
        machine_id: str | None,
        changes: Changes,
        challenge_id: str | None = None,
        host_name: str | None = None,
    ) -> dict[str, Any]:
        machine = self._client.choose_machine(machine_id)
        await self._context.refuse_if_frozen()
        identity = await own_identity(self._context, host_name)
        challenge = await self._kept_challenge(machine, challenge_id) if challenge_id else None

        async def look_then_pair() -> PairingRecord:
            nonlocal challenge
            async with self._sessions.editing(machine) as stored:
                record = await self._find(machine, stored, identity)
                if record.market_status == "revoked" or record.pairing_id is None:
                    unused, challenge = challenge, None
                    return await self._create(record.changed(identity=identity), changes, unused, host_name)
                record = await self._update(record, changes, "active", "model")
                return record if record.sealed_token else await self._sessions.rotate(record)

        # Each try looks first, so a pairing whose reply was lost is adopted and not doubled.
        record = await with_retries(look_then_pair)
        advice = record.advice_on_limits(self._context.settings)
        return record.summary() | ({"next_step": advice} if advice else {})

    async def update(
        self, machine_id: str | None, changes: Changes, status: str | None, by: Actor = "model"
    ) -> dict[str, Any]:
        async with self._sessions.editing(await self._choose(machine_id, by)) as stored:
            record = self._sessions.require_paired(stored)
            if status == "paused" and record.status != "revoked":
                record = await self._pause(record, by)
            else:
                record = await self._sessions.observe(record)
            if record.status == "revoked":
                raise refusal(
                    "AGENT_PAIRING_INACTIVE", "This pairing is revoked.", next_step="Call pair for a new one."
                )
            return (await self._update(record, changes, status, by)).summary()

    async def revoke(self, machine_id: str | None, by: Actor = "model") -> dict[str, Any]:
        async with self._sessions.editing(await self._choose(machine_id, by)) as stored:
            record = await self._stop(self._sessions.require_paired(stored), "revoked", by)
            with _stopped_here():
                await self._before_revoking(record)
                record = self._sessions.require_paired(await self._sessions.load(record.machine_id))
                record, refused = await self._revoke_at_market(record, by)
            if refused is not None:
                refused.message += " It is paused there instead, and Pairwarden has stopped using it."
                if refused.code == "OPEN_MARKET_ORDERS":
                    await open_orders.advise(self._client, refused)
                raise refused
            return record.summary()

    async def rotate(self, machine_id: str | None) -> dict[str, Any]:
        async with self._sessions.editing(await self._choose(machine_id, "owner")) as stored:
            return (await self._sessions.rotate(self._sessions.require_paired(stored))).summary()

    async def _choose(self, machine_id: str | None, by: Actor) -> str:
        """The owner may also tidy up a pairing whose machine has left the settings."""
        if by == "owner" and machine_id is not None and await self._sessions.load(machine_id):
            return machine_id
        return self._client.choose_machine(machine_id)

    async def _kept_challenge(self, machine_id: str, challenge_id: str) -> wire.Challenge:
        kept = await self._context.store.read(
            lambda tx: expiring_records.get(tx, self._context.name, "challenge", challenge_id)
        )
        if kept is None or kept["machine_id"] != machine_id:
            message = "No challenge with that id was requested for this machine."
            raise PairwardenError("NOT_FOUND", message, next_step="Call pair without a challenge_id.")
        return wire.Challenge(**kept)

    async def _find(self, machine_id: str, record: PairingRecord | None, identity: Identity) -> PairingRecord:
        """Our record, in step with whatever pairing the market has for our address."""
        url, address = self._client.url, identity.agent_address.lower()
        ours = [found for found in await self._sessions.listed(machine_id) if found.agent_address.lower() == address]
        if record is None:
            record = PairingRecord(machine_id=machine_id, market_url=url, identity=identity)
        elif (record.market_url, record.identity.agent_address.lower()) != (url, address):
            # Another market or key needs another pairing. Restrictions and stops carry over.
            record = record.changed(market_url=url, pairing_id=None, sealed_token=None)
        if record.pairing_id is not None:
            known = next((found for found in ours if found.id == record.pairing_id), None)
            if (record := await self._sessions.take_in(record, known)).market_status != "revoked":
                return record
        live = next((found for found in ours if found.status != "revoked"), None)
        if live is None and not (ours and record.pairing_id is None and record.status == "new"):
            return record
        found = live or ours[-1]
        # One that has exactly the policy that we would send goes on following the owner's settings.
        record = record.changed(sent=record.sent or record.wanted_policy(self._context.settings)).adopting(found)
        return await self._sessions.save(record, "pairing.adopted", pairing_id=found.id, policy=record.policy.as_dict())

    async def _create(
        self, record: PairingRecord, changes: Changes, challenge: wire.Challenge | None, host_name: str | None
    ) -> PairingRecord:
        record = await self._permit(record, changes, resuming=record.stopped_by is not None, by="model")
        policy = record.wanted_policy(self._context.settings)
        record = await self._sessions.save(record.changed(sent=policy))
        challenge = challenge or await fetch_challenge(self._client, record.machine_id, record.identity)
        body = record.identity.model_dump(by_alias=True) | {
            "description": self._context.settings.market.description or quoted(host_name, 80) or "Pairwarden",
            "agentProof": await prove(self._context, challenge),
            "delegationPolicy": wire.policy_to_wire(policy),
        }
        try:
            reply = await self._client.write("POST", route("machines", record.machine_id, "agent-pairings"), body)
        except ServiceRefusal as error:
            raise self._client.blame_clock(error) from None
        remote = item(wire.Pairing, reply)
        record = record.bound_to(remote).changed(policy=remote.delegation_policy, follows=policy)
        record = await self._sessions.with_token(record, remote)
        return await self._sessions.save(record, "pairing.created", pairing_id=remote.id, policy=policy.as_dict())

    async def _update(self, record: PairingRecord, changes: Changes, status: str | None, by: Actor) -> PairingRecord:
        resuming = status == "active" and record.status != "active"
        record = await self._permit(record, changes, resuming, by)
        wanted = record.wanted_policy(self._context.settings)
        if wanted != record.policy and (changes or record.follows not in (None, wanted)):
            record = await self._sessions.send_policy(record, wanted, by)
        if resuming:
            record = await self._set_market_status(record, "active", by)
            record = await self._sessions.save(
                record.changed(status="active", stopped_by=None, status_sent=None), "pairing.resumed", by=by
            )
        return record

    async def _permit(self, record: PairingRecord, changes: Changes, resuming: bool, by: Actor) -> PairingRecord:
        """Stores the changes as restrictions, once it is clear that `by` may make them."""
        if not (changes or resuming):
            return record
        await self._context.refuse_if_frozen()
        settings = self._context.settings
        _refuse_beyond_owner(Policy.of_owner(settings), changes)
        changed = record.changed(restrictions=record.restrictions.changed(changes))
        before, after = record.wanted_policy(settings), changed.wanted_policy(settings)
        reasons = [f"loosens {', '.join(fields)}"] if (fields := after.loosens(before)) else []
        if resuming and record.stopped_by != "model":
            who = "the owner" if record.stopped_by == "owner" else "someone else"
            reasons.append(f"brings back a pairing that {who} {record.status}")
            changed = changed.changed(stopped_by=by)  # so that a retry needs no second approval

        def permit(tx: Transaction) -> None:
            if reasons and by == "model":
                what = {"machine_id": record.machine_id, "from": before.as_dict(), "to": after.as_dict()}
                request = approvals.Request(
                    fingerprint(what, reasons), "policy", f"This {' and '.join(reasons)}.", what
                )
                approvals.use(tx, self._context.name, request, new_id("change"))
            self._sessions.saving(changed, None)(tx)

        await approvals.write_if_approved(self._context, permit)
        return changed

    async def _pause(self, record: PairingRecord, by: Actor) -> PairingRecord:
        record = await self._stop(record, "paused", by)
        with _stopped_here():
            record = await self._sessions.observe(record)
            return record if record.status == "revoked" else await self._set_market_status(record, "paused", by)

    async def _revoke_at_market(self, record: PairingRecord, by: Actor) -> tuple[PairingRecord, ServiceRefusal | None]:
        """Where the market refuses, the pairing is paused there, and the refusal is returned."""
        if by == "model" and record.market_status != "revoked":
            record = await self._sessions.observe(record)  # to learn whether someone else stopped it first
        if record.market_status == "revoked":
            return record, None
        record = await self._sessions.save(record.changed(status_sent="revoked"))
        path = route("machines", record.machine_id, "agent-pairings", record.pairing_id or "")
        try:
            await with_retries(lambda: self._client.write("DELETE", path, despite_freeze=by == "owner"))
        except ServiceRefusal as refused:
            if (record := await self._sessions.observe(record)).market_status == "revoked":
                return record, None  # an earlier try worked, and its reply was lost
            record = await self._sessions.save(record.changed(status_sent=None))
            return await self._set_market_status(record, "paused", by), refused
        revoked = record.changed(market_status="revoked", status_sent=None, sealed_token=None)
        return await self._sessions.save(revoked), None

    async def _stop(self, record: PairingRecord, status: str, by: Actor) -> PairingRecord:
        """Stops using the pairing here. It needs no network, so it comes before telling the market."""
        # The model cannot make someone else's stop its own, and so its own to undo.
        stopped_by = by if by == "owner" else record.stopped_by or by
        return await self._sessions.save(
            record.changed(status=status, stopped_by=stopped_by), f"pairing.{status}", by=by
        )

    async def _set_market_status(self, record: PairingRecord, status: str, by: Actor) -> PairingRecord:
        if record.market_status == status:
            return record
        record = await self._sessions.save(record.changed(status_sent=status))
        await self._sessions.patch(record, {"status": status}, despite_freeze=by == "owner" and status == "paused")
        return await self._sessions.save(record.changed(market_status=status, status_sent=None))


@contextmanager
def _stopped_here() -> Iterator[None]:
    try:
        yield
    except PairwardenError as error:
        error.message += " Pairwarden has stopped using the pairing, but the market may not know."
        raise


def _refuse_beyond_owner(owner: Policy, changes: Changes) -> None:
    """The owner's deny lists stay in force whatever is asked, so leaving their entries out is no offence."""
    asked = owner.changed(changes)
    beyond = [name for name in asked.loosens(owner) if name not in (*DENY_LISTS, "currency")]
    if beyond := beyond + ([] if asked.in_dollars else ["currency"]):
        raise PairwardenError(
            "POLICY_EXCEEDS_OWNER",
            f"That {beyond[0]} would permit more than the owner's settings do.",
            details={
                "rule": beyond[0],
                "limit": owner.as_dict()[beyond[0]],
                "requested": asked.as_dict()[beyond[0]],
                "enforced_by": "owner",
            },
        )
