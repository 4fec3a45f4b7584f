"""Choosing an x402 offer: one that we can validly sign, where the money is, and no test net by accident."""

from decimal import Decimal
from typing import Any

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments import rails, x402
from pairwarden.payments.terms import Quoted
from pairwarden.payments.way import Way
from pairwarden.payments.x402 import Authorization, Offer

MAX_OFFERS = 50
BALANCE_SECONDS = 5.0
USUAL_CHAIN = "base"  # where `init` tells the owner to send money

X402Way = Way[Authorization]


def payable(context: AgentContext, challenge: dict[str, Any], quoted: Quoted, clock_lead: float = 0) -> list[X402Way]:
    """The offers that match the quote and can be signed, best first as far as settings tell. Raises if none can."""
    extensions, entries = challenge.get("extensions"), challenge.get("accepts")
    if isinstance(extensions, dict) and "mppx" in extensions:
        raise x402.mpp_unsupported()  # such a seller refuses a payment that is not bound in its own way
    ways, refusals = [], []
    for entry in entries[:MAX_OFFERS] if isinstance(entries, list) else []:
        try:
            if not isinstance(entry, dict) or entry.get("scheme") != "exact":
                raise x402.unsupported("offer no exact payment")
            ways.append(rails.x402_way(context, Offer(challenge, entry, clock_lead), quoted))
        except PairwardenError as refusal:
            refusals.append(refusal)
    if not ways:
        raise min(refusals, key=_how_telling, default=x402.unsupported("list no offer"))
    return sorted(_without_accidents(ways), key=lambda way: _rank(way, None))


async def choose(context: AgentContext, challenge: dict[str, Any], quoted: Quoted, clock_lead: float = 0) -> X402Way:
    with anyio.move_on_after(BALANCE_SECONDS):
        await rails.identify_nodes(context, challenge.get("accepts"))
    ways = payable(context, challenge, quoted, clock_lead)
    places = {_place(way): way for way in ways}
    if len(places) == 1:
        return ways[0]
    funds: dict[object, Decimal | None] = {}

    async def look(way: X402Way) -> None:
        funds[_place(way)] = await way.funds()

    with anyio.move_on_after(BALANCE_SECONDS):
        async with anyio.create_task_group() as group:
            for way in places.values():
                group.start_soon(look, way)
    return min(ways, key=lambda way: _rank(way, funds.get(_place(way))))


def _without_accidents(ways: list[X402Way]) -> list[X402Way]:
    """Beside a real chain, a test net is taken only if the owner has set up that one and none of the real ones."""
    real = [way for way in ways if not way.terms.test_net]
    meant = [way for way in ways if way.terms.test_net and way.has_node]
    return meant if meant and not any(way.has_node for way in real) else real or ways


def _rank(way: X402Way, funds: Decimal | None) -> tuple[object, ...]:
    terms = way.terms
    if funds is not None:
        return (way.is_doubtful, 0 if funds >= terms.amount else 2, False, False, terms.amount)
    return (way.is_doubtful, 1, not way.has_node, terms.chain != USUAL_CHAIN, terms.amount)


def _place(way: X402Way) -> object:
    return way.terms.chain, way.terms.token_address


def _how_telling(refusal: PairwardenError) -> tuple[bool, ...]:
    """The offer that came nearest says the most."""
    is_price = refusal.details.get("changed") == "amount"
    return not is_price, refusal.code != "PRICE_CHANGED", refusal.code != "NOT_CONFIGURED"
