"""Choosing an x402 offer: one that we can validly sign, where the money is, and no test net by accident."""

from decimal import Decimal
from typing import Any

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments import methods, x402
from pairwarden.payments.terms import Quoted
from pairwarden.payments.x402 import Offer, X402Method

MAX_OFFERS = 50
BALANCE_SECONDS = 5.0
USUAL_CHAIN = "base"  # where `init` tells the owner to send money


def payable(
    context: AgentContext, challenge: dict[str, Any], quoted: Quoted, clock_lead: float | None = 0
) -> list[X402Method]:
    """The offers that match the quote and can be signed, best first as far as settings tell. Raises if none can."""
    extensions, entries = challenge.get("extensions"), challenge.get("accepts")
    if isinstance(extensions, dict) and "mppx" in extensions:
        raise x402.mpp_unsupported()  # such a seller refuses a payment that is not bound in its own way
    found, refusals = [], []
    for entry in entries[:MAX_OFFERS] if isinstance(entries, list) else []:
        try:
            if not isinstance(entry, dict) or entry.get("scheme") != "exact":
                raise x402.unsupported("offer no exact payment")
            if (offer := Offer(challenge, entry, clock_lead)).flow not in ("authorization", "upfront"):
                raise x402.unsupported("name a paymentFlow that is not known here")
            found.append(methods.read_offer(context, offer, quoted))
        except PairwardenError as refusal:
            refusals.append(refusal)
    if not found:
        raise min(refusals, key=_how_telling, default=x402.unsupported("list no offer"))
    return sorted(_without_accidents(found), key=lambda method: _rank(method, None))


async def choose(
    context: AgentContext, challenge: dict[str, Any], quoted: Quoted, clock_lead: float | None = 0
) -> X402Method:
    with anyio.move_on_after(BALANCE_SECONDS):
        await methods.identify_nodes(context, challenge.get("accepts"))
    found = payable(context, challenge, quoted, clock_lead)
    places = {_place(method): method for method in found}
    if len(places) == 1:
        return found[0]
    funds: dict[object, Decimal | None] = {}

    async def look(method: X402Method) -> None:
        funds[_place(method)] = await method.funds()

    with anyio.move_on_after(BALANCE_SECONDS):
        async with anyio.create_task_group() as group:
            for method in places.values():
                group.start_soon(look, method)
    return min(found, key=lambda method: _rank(method, funds.get(_place(method))))


def _without_accidents(found: list[X402Method]) -> list[X402Method]:
    """Beside a real chain, a test net is taken only if the owner has set up that one and none of the real ones."""
    real = [method for method in found if not method.terms.test_net]
    meant = [method for method in found if method.terms.test_net and method.has_node]
    return meant if meant and not any(method.has_node for method in real) else real or found


def _rank(method: X402Method, funds: Decimal | None) -> tuple[object, ...]:
    terms = method.terms
    if funds is not None:
        return (method.is_doubtful, 0 if funds >= terms.amount else 2, False, False, method.is_upfront, terms.amount)
    return (method.is_doubtful, 1, not method.has_node, terms.chain != USUAL_CHAIN, method.is_upfront, terms.amount)


def _place(method: X402Method) -> object:
    return method.terms.chain, method.terms.token_address


def _how_telling(refusal: PairwardenError) -> tuple[bool, ...]:
    """The offer that came nearest says the most."""
    is_price = refusal.details.get("changed") == "amount"
    return not is_price, refusal.code != "PRICE_CHANGED", refusal.code != "NOT_CONFIGURED"
