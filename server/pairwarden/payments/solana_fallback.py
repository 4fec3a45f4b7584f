"""A quote names one chain, and its seller may take another as well. With Solana on, we pay where the money is."""

from contextlib import suppress
from typing import Any

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments import methods, offers, solana
from pairwarden.payments.terms import Quoted
from pairwarden.payments.x402 import X402Method
from pairwarden.settings.chains import is_solana, is_test_net


async def check_route(context: AgentContext, rail: str, quoted: Quoted) -> None:
    """As `methods.check_route`. Too little money on the quote's chain passes, if the Solana wallet has enough."""
    try:
        await methods.check_route(context, rail, quoted)
    except PairwardenError as error:
        may_move = rail == "x402" and error.code == "INSUFFICIENT_FUNDS" and not is_solana(quoted.chain)
        if not (may_move and await _solana_has_enough(context, quoted)):
            raise


async def if_unfunded(
    context: AgentContext, method: X402Method, challenge: dict[str, Any], clock_lead: float | None
) -> X402Method:
    """`method` matches the quote. If its chain lacks the money: the seller's Solana offer, at no higher price."""
    settings = context.settings
    if settings.solana is None or is_solana(method.terms.chain) or solana.obstacle(settings):
        return method
    try:
        await method.preflight()
    except PairwardenError as error:
        if error.code == "INSUFFICIENT_FUNDS":
            entries = [entry for entry in challenge["accepts"] if _is_alike_on_solana(entry, method)]
            with suppress(PairwardenError):
                at_most = Quoted(method.terms.amount)
                other = await offers.choose(context, challenge | {"accepts": entries}, at_most, clock_lead)
                await other.preflight()
                return other
        raise
    return method


def _is_alike_on_solana(entry: object, method: X402Method) -> bool:
    network = str(entry.get("network")) if isinstance(entry, dict) else None
    return is_solana(network) and is_test_net(network) == method.terms.test_net


async def _solana_has_enough(context: AgentContext, quoted: Quoted) -> bool:
    if solana.obstacle(context.settings) is None:
        from pairwarden.payments.solana.node import Node

        with suppress(PairwardenError):
            node = await Node.connect(context)
            if is_test_net(node.cluster.name) == is_test_net(quoted.chain):
                held = await node.holdings((await context.keys.solana()).address)
                return max(held.tokens.values()) >= (quoted.amount or 0)
    return False
