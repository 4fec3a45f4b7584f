"""Pairing, changing a pairing and revoking it: each stores its decision, and then tells the market."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.http import with_retries
from pairwarden.market import wire
from pairwarden.market.client import MarketClient, item, route
from pairwarden.market.pairing import decisions, open_orders, pairing_records, warnings
from pairwarden.market.pairing.decisions import Changes
from pairwarden.market.pairing.proofs import fetch_challenge, own_identity, prove
from pairwarden.market.pairing.record import Identity, PairingRecord
from pairwarden.market.pairing.sessions import Sessions, refuse_if_stopped
from pairwarden.market.pairing.sync import RETRY_SECONDS, Sync
from pairwarden.market.refusals import PAIRING_CODES, refusal
from pairwarden.store import expiring_records
from pairwarden.store.transaction import Transaction
from pairwarden.text import quoted, without_none

CHALLENGE_KEPT_SECONDS = 3600

logger = logging.getLogger(__name__)


class Pairings:
    def __init__(self, context: AgentContext, client: MarketClient, sessions: Sessions, sync: Sync) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._sync = sync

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
        context, machine = self._context, self._client.choose_machine(machine_id)
        await context.refuse_if_frozen()
        identity = await own_identity(context, host_name)
        challenge = await self._kept_challenge(machine, challenge_id) if challenge_id else None
        before = await context.store.write(lambda tx: self._record_for(tx, machine, identity))

        async def look_then_pair() -> PairingRecord:
            nonlocal challenge
            async with self._sessions.editing(machine):
                ours = await self._find(machine)
                record = await decisions.permit(context, machine, changes, resume=True, by="model")
                if record.is_gone:
                    unused, challenge = challenge, None
                    record = await self._create(replace(record, identity=identity), unused, host_name)
                refuse_if_stopped(record := await self._sync.send(record, ours))
                return record if record.sealed_token else await self._sessions.rotate(record)

        # Each try looks first, so a pairing whose reply was lost is adopted and not doubled.
        refuse_if_stopped(record := await with_retries(look_then_pair))
        return self._result(record, before)

    async def update(self, machine_id: str | None, changes: Changes, status: str | None) -> dict[str, Any]:
        context, machine = self._context, self._client.choose_machine(machine_id)
        before = self._sessions.require_paired(await self._sessions.load(machine))
        if status == "paused" and not before.is_gone:
            await decisions.stop(context, machine, "paused", "model")
        if status == "active" or before.is_gone:  # someone else may have stopped it too, or the list was wrong
            _refuse_if_gone(await self._sessions.refresh(machine))
        await decisions.permit(context, machine, changes, resume=status == "active", by="model")
        with holding_here("Pairwarden has stopped using the pairing" if status == "paused" else "The change is stored"):
            record = await self._tell(machine)
        _refuse_if_gone(record)
        return self._result(record, before)

    async def revoke(self, machine_id: str | None) -> dict[str, Any]:
        machine = self._client.choose_machine(machine_id)
        self._sessions.require_paired(await self._sessions.load(machine))
        await decisions.stop(self._context, machine, "revoked", "model")
        try:
            with holding_here("Pairwarden has stopped using the pairing"):
                return (await self._tell(machine)).summary()
        except ServiceRefusal as refused:
            if refused.code == "OPEN_MARKET_ORDERS":
                await open_orders.advise(self._client, refused)
            raise

    async def rotate(self, machine_id: str) -> None:
        async with self._sessions.editing(machine_id) as stored:
            await self._sessions.rotate(self._sessions.require_paired(stored))

    async def catch_up(self, machine_id: str) -> None:
        """For a server, when the pairing's `sync_at` has come. It returns once the work is claimed."""
        context = self._context

        def claim(tx: Transaction) -> bool:
            record = pairing_records.get(tx, context.name, machine_id)
            if is_due := record.sync_at is not None and record.sync_at <= tx.now:
                pairing_records.save(tx, context.name, replace(record, sync_at=tx.now + RETRY_SECONDS))
            return is_due

        async def tell() -> None:
            try:
                await self._tell(machine_id)
            except PairwardenError as error:
                logger.warning("the market's copy of the pairing with %s is not in step: %s", machine_id, error)

        if await context.store.write(claim, durable=False):
            context.in_background(tell)

    async def _tell(self, machine_id: str) -> PairingRecord:
        async with self._sessions.editing(machine_id) as record:
            if record is None or record.market_url != self._client.url:
                raise refusal("AGENT_PAIRING_REQUIRED")
            return await self._sync.tell(record)

    def _result(self, record: PairingRecord, before: PairingRecord) -> dict[str, Any]:
        name, settings = self._context.name, self._context.settings
        notes = []
        if is_resumed := before.stopped_by is not None and record.status == "active":
            who = {"model": "this agent", "owner": "the owner"}.get(before.stopped_by or "", "someone at the market")
            notes.append(f"This resumed a pairing that {who} had {before.status}. Tell the user.")
        if outdated := warnings.needs_new_pairing(name, record, settings):
            notes.append(f"{outdated.message} Tell the owner: {outdated.next_step}")
        if warnings.is_shared(record, self._context.clock()):
            notes.append(warnings.SHARED)
        advice = warnings.advice_on_limits(name, record, settings)
        return record.summary() | without_none(
            {"resumed": is_resumed or None, "warnings": notes or None, "next_step": advice}
        )

    async def _kept_challenge(self, machine_id: str, challenge_id: str) -> wire.Challenge:
        kept = await self._context.store.read(
            lambda tx: expiring_records.get(tx, self._context.name, "challenge", challenge_id)
        )
        if kept is None or kept["machine_id"] != machine_id:
            message = "No challenge with that id was requested for this machine."
            raise PairwardenError("NOT_FOUND", message, next_step="Call pair without a challenge_id.")
        return wire.Challenge(**kept)

    def _record_for(self, tx: Transaction, machine_id: str, identity: Identity) -> PairingRecord:
        """It is stored before any request, so that the owner can stop a pairing that is still being made."""
        url, record = self._client.url, pairing_records.load(tx, self._context.name, machine_id)
        if record is None:
            record = PairingRecord(machine_id=machine_id, market_url=url, identity=identity)
        elif (record.market_url, record.identity.agent_address.lower()) != (url, identity.agent_address.lower()):
            # Another market or key needs another pairing. Restrictions and stops carry over.
            record = replace(record.unbound(), market_url=url, identity=identity)
        else:
            return record
        pairing_records.save(tx, self._context.name, record)
        return record

    async def _find(self, machine_id: str) -> list[wire.Pairing]:
        """Brings our record in step with whatever the market has for our address, and gives that."""
        context = self._context
        record, ours = await self._sync.look(
            await context.store.read(lambda tx: pairing_records.get(tx, context.name, machine_id))
        )
        if not record.is_gone and not any(found.id == record.pairing_id for found in ours):
            record = await self._ask_about(record)
        if not record.is_gone:
            return ours
        address = record.identity.agent_address.lower()
        found = [each for each in ours if each.agent_address.lower() == address and each.id != record.pairing_id]
        live = next((each for each in found if each.known_status != "revoked"), None)
        is_new_here = record.pairing_id is None and not record.earlier_ids and record.stopped_by is None
        if (chosen := live or (found[-1] if found and is_new_here else None)) is not None:
            if chosen.delegation_policy is None:
                raise ReplyLost("UPSTREAM_UNAVAILABLE", "The market lists our pairing with an unreadable policy.")
            await decisions.permit(context, machine_id, {}, resume=True, by="model")
            settings, policy = context.settings, chosen.delegation_policy.as_dict()
            await pairing_records.change(
                context,
                machine_id,
                lambda latest: latest.adopting(chosen, settings),
                "pairing.adopted",
                pairing_id=chosen.id,
                policy=policy,
            )
        return ours

    async def _ask_about(self, record: PairingRecord) -> PairingRecord:
        """The list lacks it. A request for a token says whether it still exists."""
        try:
            return await self._sessions.rotate(record)
        except PairwardenError as error:
            if error.code not in PAIRING_CODES:
                raise
        return self._sessions.require_paired(await self._sessions.load(record.machine_id))

    async def _create(
        self, record: PairingRecord, challenge: wire.Challenge | None, host_name: str | None
    ) -> PairingRecord:
        context, machine_id, identity = self._context, record.machine_id, record.identity
        policy = record.wanted_policy(context.settings)
        challenge = challenge or await fetch_challenge(self._client, machine_id, identity)
        description = context.settings.market.description or quoted(host_name, 80) or "Pairwarden"
        body = identity.model_dump(by_alias=True) | {
            "description": description,
            "agentProof": await prove(context, challenge),
            "delegationPolicy": wire.policy_to_wire(policy),
        }
        record = await pairing_records.change(
            context, machine_id, lambda latest: replace(latest, market=replace(latest.market, policy_sent=policy))
        )
        if record.stop is not None:
            refuse_if_stopped(record)
        try:
            reply = await self._client.write("POST", route("machines", machine_id, "agent-pairings"), body)
        except ServiceRefusal as error:
            raise self._client.blame_clock(error) from None
        remote = item(wire.Pairing, reply)
        with_token = await self._sessions.storing_token(machine_id, remote)

        def created(latest: PairingRecord) -> PairingRecord:
            bound = replace(latest, identity=identity).bound_to(remote, policy)
            return with_token(
                replace(bound, market=replace(bound.market, policy_answered=policy, description=description))
            )

        return await pairing_records.change(
            context, machine_id, created, "pairing.created", pairing_id=remote.id, policy=policy.as_dict()
        )


@contextmanager
def holding_here(what: str) -> Iterator[None]:
    """Around telling the market of a decision that is stored."""
    try:
        yield
    except PairwardenError as error:
        if error.code == "OPEN_MARKET_ORDERS":
            error.message += " It is paused there instead, and Pairwarden has stopped using it."
        else:
            error.message += f" {what}, but the market may not know."
        raise


def _refuse_if_gone(record: PairingRecord) -> None:
    if record.is_gone:
        raise refusal("AGENT_PAIRING_INACTIVE", "This pairing is revoked.", next_step="Call pair for a new one.")
