"""The owner's changes to a pairing. Each holds as soon as it is stored, and waits for no lease.

They need no approval, and whatever only tightens or stops works while frozen.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import anyio

from pairwarden.agent import Agent
from pairwarden.budget.policy import Policy
from pairwarden.errors import NeverSent, PairwardenError, ReplyLost
from pairwarden.market import wire
from pairwarden.market.client import WRITE_SECONDS
from pairwarden.market.market import Market
from pairwarden.market.orders.details import in_escrow
from pairwarden.market.pairing import decisions, pairing_records
from pairwarden.market.pairing.decisions import Changes
from pairwarden.market.pairing.open_orders import CAN_BE_CONFIRMED, named_by
from pairwarden.market.pairing.pairings import holding_here
from pairwarden.market.pairing.record import PairingRecord, Stop
from pairwarden.market.refusals import refusal
from pairwarden.owner import overview
from pairwarden.owner.advice import advising_owner
from pairwarden.owner.agents import chosen_names
from pairwarden.owner.overview import Pairing
from pairwarden.purchases import records
from pairwarden.purchases.purchase import Purchase
from pairwarden.runtime import Runtime
from pairwarden.text import quoted

WAIT_SECONDS = 10.0  # for the market. After that, a running server goes on telling it.
EVERY_FIELD_UNSET = dict.fromkeys(Policy.model_fields)


@dataclass(frozen=True)
class OpenOrder:
    id: str
    order: wire.Order | None
    purchase: Purchase | None
    pairing_id: str | None  # the one in use

    @property
    def can_be_confirmed(self) -> bool:
        """Not while we may yet fetch its result."""
        if self.order is None or self.order.agent_pairing_id != self.pairing_id:
            return False
        is_awaited = self.purchase is not None and not self.purchase.finished and self.purchase.outcome is None
        return self.order.status in CAN_BE_CONFIRMED and not is_awaited

    @property
    def releases_escrow(self) -> bool:
        if self.purchase is not None:
            return in_escrow(self.purchase)
        return self.order is not None and self.order.payment.rail in wire.ESCROW_RAILS


@dataclass(frozen=True)
class Listed:
    machine_id: str
    pairing: wire.Pairing
    agent: str | None  # whose key it has, if one of ours
    in_use: bool

    def as_dict(self) -> dict[str, Any]:
        theirs = ("status", "agent_address", "agent_provider", "agent_role", "description")
        policy = self.pairing.delegation_policy
        return {
            "machine_id": self.machine_id,
            "pairing_id": self.pairing.id,
            **{name: quoted(getattr(self.pairing, name)) for name in theirs},
            "policy": policy and policy.as_dict(),
            "agent": self.agent,
            "in_use": self.in_use,
        }


async def choose(runtime: Runtime, handle: str | None, agent: str | None = None) -> Pairing:
    """By machine or pairing id; with neither, the only one."""
    found = [
        pairing
        for pairing in await overview.pairings(runtime, agent, unmade=True)
        if handle in (None, pairing.record.machine_id, pairing.record.pairing_id)
    ]
    found = [pairing for pairing in found if pairing.record.pairing_id] or found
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


async def set_policy(runtime: Runtime, pairing: Pairing, changes: Changes, wait: float = WAIT_SECONDS) -> None:
    """A field that is None goes back to the settings, whoever has tightened it."""
    agent = await runtime.agent(pairing.agent)
    with advising_owner():
        record = await decisions.permit(agent.context, pairing.record.machine_id, changes, resume=False, by="owner")
        await _tell(agent, record, wait, fields=tuple(changes))


async def follow_settings(runtime: Runtime, pairing: Pairing) -> None:
    await set_policy(runtime, pairing, EVERY_FIELD_UNSET)


async def set_paused(runtime: Runtime, pairing: Pairing, paused: bool, wait: float = WAIT_SECONDS) -> None:
    agent, machine_id = await runtime.agent(pairing.agent), pairing.record.machine_id
    with advising_owner():
        if paused:
            await _tell(agent, await decisions.stop(agent.context, machine_id, "paused", "owner"), wait)
            return
        if pairing.record.market.status != "revoked":
            record = await decisions.permit(agent.context, machine_id, {}, resume=True, by="owner")
            agent.market.sessions.require_paired(record)
            if not (await _tell(agent, record, wait, resume=True)).is_gone:
                return
        raise refusal("AGENT_PAIRING_INACTIVE", details={"status": "revoked"})


async def revoke(runtime: Runtime, pairing: Pairing, wait: float = WAIT_SECONDS) -> None:
    """With every other pairing of the same key. See `open_orders` for a refusal."""
    agent = await runtime.agent(pairing.agent)
    with advising_owner():
        await _tell(agent, await decisions.stop(agent.context, pairing.record.machine_id, "revoked", "owner"), wait)


async def open_orders(runtime: Runtime, pairing: Pairing, refused: PairwardenError) -> list[OpenOrder]:
    """Those for which the market has refused to revoke."""
    agent = await runtime.agent(pairing.agent)
    named = await named_by(agent.market.client, refused)
    ours = await runtime.store.read(lambda tx: {each: records.find(tx, pairing.agent, each) for each in named})
    return [OpenOrder(each, order, ours[each], pairing.record.pairing_id) for each, order in named.items()]


async def confirm_and_revoke(runtime: Runtime, pairing: Pairing, order_ids: Sequence[str]) -> None:
    """The market confirms only for an active pairing. So it is active there meanwhile, and stays stopped here."""
    agent, machine_id = await runtime.agent(pairing.agent), pairing.record.machine_id
    market = agent.market
    with advising_owner():
        await agent.context.refuse_if_frozen()
        async with market.sessions.editing(machine_id):  # or a server would pause it again
            record = await decisions.stop(agent.context, machine_id, "revoked", "owner")
            try:
                record = await market.sessions.rotate(await market.sync.set_status(record, "active"))
                for order_id in order_ids:
                    await market.orders.confirm(order_id, await market.sessions.token_of(record))
            finally:
                await _tell(agent, await market.sessions.load(machine_id) or record, 2 * WRITE_SECONDS)


async def at_market(runtime: Runtime, agent_name: str | None) -> list[Listed]:
    """Every pairing that the market has for the agents' machines, whoever made it."""
    found: dict[tuple[str, str], Listed] = {}
    for name in await chosen_names(runtime, agent_name):
        agent = await runtime.agent(name)
        for machine_id in agent.context.settings.market.machines:
            record = await agent.market.sessions.load(machine_id)
            with advising_owner():
                listed = await agent.market.sync.listed(machine_id)
            for remote in listed:
                if record is not None and record.is_ours(remote):
                    found[machine_id, remote.id] = Listed(machine_id, remote, name, remote.id == record.pairing_id)
                found.setdefault((machine_id, remote.id), Listed(machine_id, remote, None, False))
    return list(found.values())


async def _tell(
    agent: Agent, record: PairingRecord, wait: float, *, fields: tuple[str, ...] = (), resume: bool = False
) -> PairingRecord:
    """Raises unless the market has it. A pause needs only its own request to be answered."""
    context, market = agent.context, agent.market
    with holding_here("The change holds here"):
        if record.market_url != market.client.url:
            raise PairwardenError("NOT_CONFIGURED", "The pairing is with another market than the settings name.")
        try:
            with anyio.move_on_after(wait):
                return await market.sync.tell(record, by_owner=lambda it: it.overruling(fields, stop=resume))
            raise NeverSent("UPSTREAM_UNAVAILABLE", f"The market did not answer within {wait:g} seconds (--wait).")
        except (NeverSent, ReplyLost):
            latest = await context.store.read(lambda tx: pairing_records.get(tx, context.name, record.machine_id))
            if not fields and latest.stop == Stop("paused", "owner") and latest.market.status == "paused":
                return latest
            raise


async def _market(runtime: Runtime, pairing: Pairing) -> Market:
    return (await runtime.agent(pairing.agent)).market
