"""The owner's changes to a pairing. They need no approval, and pausing and revoking work while frozen."""

from collections.abc import Mapping
from typing import Any

from pairwarden.budget.policy import Policy
from pairwarden.errors import PairwardenError
from pairwarden.market.market import Market
from pairwarden.owner import overview
from pairwarden.owner.advice import advising_owner
from pairwarden.owner.overview import Pairing
from pairwarden.runtime import Runtime


async def choose(runtime: Runtime, handle: str | None, agent: str | None = None) -> Pairing:
    """By machine or pairing id; with neither, the only one."""
    found = [
        pairing
        for pairing in await overview.pairings(runtime, agent)
        if handle in (None, pairing.record.machine_id, pairing.record.pairing_id)
    ]
    if len(found) == 1:
        return found[0]
    listing = "`pairwarden pairings` lists them."
    if not found:
        message = "There is no pairing yet." if handle is None else "No pairing has that machine or id."
        raise PairwardenError("NOT_FOUND", message, next_step=listing)
    needed = "the machine" if handle is None else "the agent with --agent"
    raise PairwardenError("INVALID_ARGUMENTS", f"There are {len(found)} pairings, so name {needed}.", next_step=listing)


async def rotate(runtime: Runtime, pairing: Pairing) -> None:
    with advising_owner():
        await (await _market(runtime, pairing)).pairings.rotate(pairing.record.machine_id)


async def set_policy(runtime: Runtime, pairing: Pairing, changes: Mapping[str, Any]) -> None:
    with advising_owner():
        await (await _market(runtime, pairing)).pairings.update(pairing.record.machine_id, changes, None, "owner")


async def follow_settings(runtime: Runtime, pairing: Pairing) -> None:
    """Drops whatever anyone has tightened, so that the policy is the owner's settings again."""
    agent = await runtime.agent(pairing.agent)
    sessions = agent.market.sessions
    with advising_owner():
        await agent.context.refuse_if_frozen()
        async with sessions.editing(pairing.record.machine_id) as stored:
            record = (await sessions.observe(sessions.require_paired(stored))).changed(restrictions=Policy())
            await sessions.send_policy(record, record.wanted_policy(agent.context.settings), "owner")


async def set_paused(runtime: Runtime, pairing: Pairing, paused: bool) -> None:
    status = "paused" if paused else "active"
    with advising_owner():
        await (await _market(runtime, pairing)).pairings.update(pairing.record.machine_id, {}, status, "owner")


async def revoke(runtime: Runtime, pairing: Pairing) -> None:
    with advising_owner():
        await (await _market(runtime, pairing)).pairings.revoke(pairing.record.machine_id, "owner")


async def _market(runtime: Runtime, pairing: Pairing) -> Market:
    return (await runtime.agent(pairing.agent)).market
