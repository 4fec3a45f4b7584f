"""Approving, denying and freezing. Each is one write to the store. `by` names the place, for the audit log."""

from pairwarden.budget import approvals
from pairwarden.budget.approvals import Approval
from pairwarden.owner.agents import chosen_names
from pairwarden.runtime import Runtime
from pairwarden.store import freeze as switch


async def waiting(runtime: Runtime, agent: str | None = None) -> list[Approval]:
    """Oldest first."""
    await chosen_names(runtime, agent)
    return await runtime.store.read(lambda tx: approvals.waiting(tx, agent))


async def approval(runtime: Runtime, approval_id: str) -> Approval:
    """In any state."""
    return await runtime.store.read(lambda tx: approvals.get(tx, approval_id))


async def still_open(runtime: Runtime, approval_id: str) -> Approval:
    """The approval, if the owner can still decide it or change their mind."""
    return await runtime.store.read(lambda tx: approvals.still_open(tx, approval_id))


async def decide(runtime: Runtime, approval_id: str, *, approve: bool, by: str) -> Approval:
    agent = (await approval(runtime, approval_id)).agent
    return await runtime.store.write(lambda tx: approvals.decide(tx, approval_id, approve=approve, by=by), agent=agent)


async def deny_all(runtime: Runtime, agent: str | None, *, by: str) -> list[Approval]:
    await chosen_names(runtime, agent)
    return await runtime.store.write(
        lambda tx: [approvals.decide(tx, each.id, approve=False, by=by) for each in approvals.waiting(tx, agent)]
    )


async def frozen_since(runtime: Runtime) -> str | None:
    return await runtime.store.read(switch.frozen_since)


async def freeze(runtime: Runtime, by: str) -> bool:
    """False if it was frozen already."""
    return await runtime.store.write(lambda tx: switch.set_frozen(tx, True, by))


async def unfreeze(runtime: Runtime, by: str) -> bool:
    """False if it was not frozen."""
    return await runtime.store.write(lambda tx: switch.set_frozen(tx, False, by))
