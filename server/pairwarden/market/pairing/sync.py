"""Reading the market's copy of a pairing, and telling the market what was decided here.

- Every request sets values outright, so a repeat is harmless, and `sync_at` has a server try again until it works.
- A list that lacks the pairing, or shows it unreadably, says nothing about it.
- The agent's calls do this under the pairing's lease, so that they share one request. The owner's commands take none.
"""

import logging
from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from pairwarden import notifications
from pairwarden.budget.policy import Policy
from pairwarden.context import AgentContext
from pairwarden.errors import ServiceRefusal
from pairwarden.http import priority, with_retries
from pairwarden.market import wire
from pairwarden.market.client import MarketClient, item, route
from pairwarden.market.pairing import pairing_records, warnings
from pairwarden.market.pairing.record import MarketCopy, PairingRecord, Status
from pairwarden.market.refusals import PAIRING_CODES
from pairwarden.store.transaction import Transaction

RETRY_SECONDS = 120
WATCH_SECONDS = 3600  # while a stop stands: someone may lift it at the market, or the open orders may close
MAX_ROUNDS = 3  # the owner may decide anew while we are sending

Edit = Callable[[PairingRecord], PairingRecord]

logger = logging.getLogger(__name__)


class Sync:
    def __init__(self, context: AgentContext, client: MarketClient) -> None:
        self._context = context
        self._client = client
        self.before_revoking: list[Callable[[PairingRecord], Awaitable[None]]] = []

    async def listed(self, machine_id: str) -> list[wire.Pairing]:
        pages = self._client.pages(wire.Pairing, route("machines", machine_id, "agent-pairings"))
        return [pairing async for pairing in pages]

    async def look(self, record: PairingRecord) -> tuple[PairingRecord, list[wire.Pairing]]:
        """The record after the market's news, and every pairing of ours that the market lists."""
        ours = [found for found in await self.listed(record.machine_id) if record.is_ours(found)]
        remote = next((found for found in ours if found.id == record.pairing_id), None)
        return await self.take_in(record, remote), ours

    async def take_in(self, asked_with: PairingRecord, remote: wire.Pairing | None) -> PairingRecord:
        """News is left out if another request has been answered since it was asked for, as it may be the older."""
        context, settings = self._context, self._context.settings

        def work(tx: Transaction) -> PairingRecord:
            before = pairing_records.get(tx, context.name, asked_with.machine_id)
            is_current = (before.pairing_id, before.market) == (asked_with.pairing_id, asked_with.market)
            if remote is None or not is_current or (after := before.seeing(remote, settings, tx.now)) == before:
                return before
            after = replace(after, sync_at=tx.now + RETRY_SECONDS) if after.is_ahead(settings) else after
            event = "pairing.changed_elsewhere" if _is_anothers_change(before.market, after.market) else None
            pairing_records.save(tx, context.name, after, event, status=after.status, policy=after.policy.as_dict())
            for notice in warnings.notices(context.name, before, after):
                notifications.post(tx, settings, notice)
            return after

        record = await context.store.write(work)
        context.send_notifications()
        return record

    async def explain(self, record: PairingRecord, refused: ServiceRefusal, *, ended: bool = False) -> PairingRecord:
        """After a refusal that is about the pairing itself. A market may leave revoked pairings out of its list.

        `ended`: a pairing that is only paused would not have been refused.
        """
        if refused.code not in (*PAIRING_CODES, "NOT_FOUND"):
            return record
        record, ours = await self.look(record)
        if record.is_gone or any(found.id == record.pairing_id for found in ours):
            return record
        status = "revoked" if ended or refused.code == "NOT_FOUND" else "paused"
        unlisted = wire.Pairing(id=record.pairing_id or "", status=status, agent_address=record.identity.agent_address)
        return await self.take_in(record, unlisted)

    async def tell(self, record: PairingRecord, *, by_owner: Edit | None = None) -> PairingRecord:
        """Looks, and sends whatever the market lacks. `by_owner` sets aside news that is older than the command."""
        # No pause that the agent's calls have earned holds the owner's word up. Each new command is sent at once.
        work = object() if by_owner else ("stop", record.machine_id)
        with priority(work) if by_owner or record.stopped_by == "owner" else nullcontext():
            return await self._tell(record, by_owner)

    async def _tell(self, record: PairingRecord, by_owner: Edit | None) -> PairingRecord:
        was_gone, refused = record.is_gone, None
        if record.stopped_by == "owner":  # nothing that the list could show would change it
            record, refused = await self._send_status(record)
        record, ours = await self.look(record)
        if by_owner is not None:
            record = await self._change(record, by_owner)
        return await self.send(record, ours, refused, by_owner=by_owner is not None, was_gone=was_gone)

    async def send(
        self,
        record: PairingRecord,
        ours: list[wire.Pairing],
        refused: ServiceRefusal | None = None,
        *,
        by_owner: bool = False,
        was_gone: bool = False,
    ) -> PairingRecord:
        """As `tell`, for a record that has just been looked at. Raises what the market refused."""
        for _ in range(MAX_ROUNDS):
            if record.stop is not None and refused is None:
                record, refused = await self._send_status(record)
            if (policy := record.policy_to_send(self._context.settings)) is not None:
                record = await self._send_policy(record, policy, by_owner)
            if record.stop is None and refused is None:  # resuming comes after the policy
                record, refused = await self._send_status(record)
            if (description := record.description_to_send(self._context.settings)) is not None:
                record = await self._send_description(record, description)
            if refused is not None or not record.is_ahead(self._context.settings):
                break
        for twin in ours:
            if twin.id != record.pairing_id:
                refused = await self._stop_twin(record, twin) or refused
        # A request to pair that timed out may yet leave a twin, so a revocation gets one more look.
        again = RETRY_SECONDS if record.stop is not None and record.is_gone and (by_owner or not was_gone) else None
        record = await self._change(record, lambda latest: self._rescheduled(latest, refused is not None, again))
        if refused is not None:
            raise refused
        return record

    async def set_status(self, record: PairingRecord, status: Status) -> PairingRecord:
        """At the market alone."""
        record = await self._note(record, lambda market: replace(market, status_sent=status))
        try:
            now = await self._request_status(record, record.pairing_id or "", status)
        except ServiceRefusal as refused:
            # An earlier try may have worked, and lost its reply.
            if (record := await self.explain(record, refused, ended=True)).market.status in (status, "revoked"):
                return record
            await self._note(record, lambda market: replace(market, status_sent=None))
            raise
        return await self._note(
            record, lambda market: replace(replace(market, status_sent=status).with_status(now), status_sent=None)
        )

    async def _send_status(self, record: PairingRecord) -> tuple[PairingRecord, ServiceRefusal | None]:
        """Where the market refuses to revoke, the pairing is paused there, and the refusal is returned."""
        if (status := record.status_to_send()) is None:
            return record, None
        if status != "revoked":
            return await self.set_status(record, status), None
        for work in self.before_revoking:
            await work(record)
        try:
            return await self.set_status(record, "revoked"), None
        except ServiceRefusal as refused:
            return (record if record.market.status == "paused" else await self.set_status(record, "paused")), refused

    async def _stop_twin(self, record: PairingRecord, twin: wire.Pairing) -> ServiceRefusal | None:
        if record.stop is None or twin.known_status in (record.stop.status, "revoked"):
            return None
        try:
            await self._request_status(record, twin.id, record.stop.status)
        except ServiceRefusal as refused:
            if refused.code in (*PAIRING_CODES, "NOT_FOUND"):
                return None
            if record.stop.status == "revoked" and twin.known_status == "active":
                await self._request_status(record, twin.id, "paused")
            refused.details["pairing_id"] = twin.id
            return refused
        await self._context.audit("pairing.twin_stopped", record.machine_id, id=twin.id, status=record.stop.status)
        return None

    async def _request_status(self, record: PairingRecord, pairing_id: str, status: Status) -> Status:
        despite_freeze = record.stopped_by == "owner" and status != "active"
        if status != "revoked":
            return (await self._patch(record, pairing_id, {"status": status}, despite_freeze)).known_status
        path = route("machines", record.machine_id, "agent-pairings", pairing_id)
        await with_retries(lambda: self._client.write("DELETE", path, despite_freeze=despite_freeze))
        return status

    async def _send_policy(self, record: PairingRecord, policy: Policy, by_owner: bool) -> PairingRecord:
        despite_freeze = by_owner and not policy.loosens(record.market.policy)
        body = {"delegationPolicy": wire.policy_to_wire(policy)}
        record = await self._note(record, lambda market: replace(market, policy_sent=policy))
        try:
            now = (await self._patch(record, record.pairing_id or "", body, despite_freeze)).delegation_policy or policy
        except ServiceRefusal as refused:
            record = await self._note(record, lambda market: replace(market, policy_sent=None, policy_answered=policy))
            if (record := await self.explain(record, refused, ended=True)).is_gone:
                return record
            raise

        def accepted(latest: PairingRecord) -> PairingRecord:
            market = replace(latest.market, policy=now, policy_sent=None, policy_answered=policy)
            return replace(latest, market=market, sealed_token=None)  # a policy change kills the token

        if record.sync_at is None:  # no decision and no edit at the market asked for it
            return await self._change(record, accepted, "policy.changed", by="settings", policy=now.as_dict())
        return await self._change(record, accepted, "policy.sent", policy=now.as_dict())

    async def _send_description(self, record: PairingRecord, description: str) -> PairingRecord:
        try:
            await self._patch(record, record.pairing_id or "", {"description": description}, False)
        except ServiceRefusal as refused:
            logger.warning("the market refused the pairing's description: %s", refused)
        return await self._note(record, lambda market: replace(market, description=description))

    async def _patch(
        self, record: PairingRecord, pairing_id: str, body: dict[str, Any], despite_freeze: bool
    ) -> wire.Pairing:
        path = route("machines", record.machine_id, "agent-pairings", pairing_id)
        reply = await with_retries(lambda: self._client.write("PATCH", path, body, despite_freeze=despite_freeze))
        return item(wire.Pairing, reply)

    async def _note(self, record: PairingRecord, edit: Callable[[MarketCopy], MarketCopy]) -> PairingRecord:
        return await self._change(record, lambda latest: replace(latest, market=edit(latest.market)))

    async def _change(
        self, record: PairingRecord, edit: Edit, event: str | None = None, **details: Any
    ) -> PairingRecord:
        """An answer about one pairing says nothing of a newer one."""

        def same_pairing(latest: PairingRecord) -> PairingRecord:
            return edit(latest) if latest.pairing_id == record.pairing_id else latest

        return await pairing_records.change(self._context, record.machine_id, same_pairing, event, **details)

    def _rescheduled(self, record: PairingRecord, was_refused: bool, again: float | None) -> PairingRecord:
        if was_refused or (record.stop is not None and not record.is_gone and not record.status_to_send()):
            again = WATCH_SECONDS
        elif record.is_ahead(self._context.settings):
            again = RETRY_SECONDS
        return replace(record, sync_at=None if again is None else self._context.clock() + again)


def _is_anothers_change(before: MarketCopy, after: MarketCopy) -> bool:
    new_status = after.status not in (before.status, before.status_sent)
    return new_status or after.policy not in (before.policy, before.policy_sent)
