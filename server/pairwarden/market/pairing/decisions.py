"""Storing what the model or the owner decides about a pairing. It needs no lease and no market, and holds at once.

The market would let us raise our own limits. The rule is therefore here: the model may tighten, and undo its own stop;
all else needs the owner.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pairwarden.budget import approvals
from pairwarden.budget.policy import DENY_LISTS, Policy
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.market.pairing import pairing_records
from pairwarden.market.pairing.record import Actor, PairingRecord, Stopped
from pairwarden.store.freeze import refuse_if_frozen
from pairwarden.store.transaction import Transaction
from pairwarden.text import fingerprint, new_id

SYNC_AFTER_SECONDS = 15  # a server tells the market then, unless whoever decided has

Changes = Mapping[str, Any]


async def stop(context: AgentContext, machine_id: str, status: Stopped, by: Actor) -> PairingRecord:
    def edit(record: PairingRecord) -> PairingRecord:
        return _decided(record.stopping(status, by), by, context.clock())

    return await pairing_records.change(context, machine_id, edit, f"pairing.{status}", by=by)


async def permit(context: AgentContext, machine_id: str, changes: Changes, *, resume: bool, by: Actor) -> PairingRecord:
    """Stores the changes as restrictions and lifts any stop, once it is clear that `by` may."""
    settings = context.settings
    _refuse_beyond_owner(Policy.of_owner(settings), changes)

    def work(tx: Transaction) -> PairingRecord:
        record = pairing_records.get(tx, context.name, machine_id)
        if not (lifts := resume and record.stopped_by is not None) and not changes:
            return record
        changed = replace(
            record, restrictions=record.restrictions.changed(changes), stop=None if lifts else record.stop
        )
        changed = changed.overruling(tuple(changes), stop=lifts)
        before, after = record.wanted_policy(settings), changed.wanted_policy(settings)
        reasons = [f"loosens {', '.join(fields)}"] if (fields := after.loosens(before)) else []
        if lifts and record.stopped_by != "model":
            who = "the owner" if record.stopped_by == "owner" else "someone else"
            reasons.append(f"brings back a pairing that {who} {_stopped_as(record)}")
        if by == "model" or lifts or reasons:
            refuse_if_frozen(tx)
        if by == "model" and reasons:
            what = {"machine_id": machine_id, "from": before.as_dict(), "to": after.as_dict()}
            request = approvals.Request(fingerprint(what, reasons), "policy", f"This {' and '.join(reasons)}.", what)
            approvals.use(tx, context.name, request, new_id("change"))
        changed = _decided(changed, by, tx.now)
        if lifts:
            pairing_records.save(tx, context.name, changed, "pairing.resumed", by=by)
        if changes:
            event = "policy.changed" if after != before or by == "owner" else None
            pairing_records.save(tx, context.name, changed, event, by=by, policy=after.as_dict())
        return changed

    return await approvals.write_if_approved(context, work)


def _decided(record: PairingRecord, by: Actor, now: float) -> PairingRecord:
    return replace(
        record,
        market=replace(record.market, policy_answered=None),
        loosened_at=None if by == "owner" else record.loosened_at,
        sync_at=now + SYNC_AFTER_SECONDS,
    )


def _stopped_as(record: PairingRecord) -> str:
    return record.stop.status if record.stop and record.stopped_by == record.stop.by else record.market.status


def _refuse_beyond_owner(owner: Policy, changes: Changes) -> None:
    """None leaves a field to the settings. Their deny lists stay in force whatever is asked."""
    asked = owner.changed({name: value for name, value in changes.items() if value is not None})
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
