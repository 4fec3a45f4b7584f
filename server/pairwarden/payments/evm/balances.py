"""The wallet's balance for x402, asked beside a purchase's first request so that it costs no round trip of its own.

It only spares a signature that could not be cashed. No limit rests on it, and a node that is down stops nothing.
Nobody is refused on a remembered answer, since the owner may have just sent money.
"""

import logging
from contextlib import suppress
from decimal import Decimal
from functools import partial

import anyio

from pairwarden.budget.money import DollarToken, dollar_tokens
from pairwarden.context import AgentContext
from pairwarden.errors import NeverSent, PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.node_cache import Account, Balance
from pairwarden.payments.errors import too_little
from pairwarden.payments.evm.node import Chain

FRESH_SECONDS = 5.0  # an answer that has waited longer for the seller's terms is asked for again
LIKELY_SECONDS = 600.0  # for this long, an answer is reason enough to create an order while the node is asked again

logger = logging.getLogger(__name__)


def read_ahead(context: AgentContext, token: DollarToken | None = None) -> None:
    """Starts asking, and does not wait. With no token named, for USDC on each chain that has a node."""

    async def read(token: DollarToken) -> None:
        with suppress(PairwardenError):  # whoever needs the answer meets the error again
            await _read(context, token)

    settings = context.settings
    for each in [token] if token else [usdc for usdc in dollar_tokens(settings) if usdc.symbol == "USDC"]:
        if settings.chain(each.chain_id) is not None:
            context.in_background(partial(read, each))


async def current(context: AgentContext, token: DollarToken) -> Decimal | None:
    """None if no node says."""
    known = _known(context, token)
    return known.amount if _is_recent(context, known, FRESH_SECONDS) else await _read(context, token)


async def require(context: AgentContext, token: DollarToken, needed: Decimal) -> None:
    known = _known(context, token)
    seems_short = known.amount is not None and known.amount < needed
    balance = await (_read if seems_short else current)(context, token)
    if balance is not None and balance < needed:
        payer = (await context.keys.evm("wallet")).address
        raise too_little(token.chain, payer, token.symbol, needed, balance, token.address)


async def require_likely(context: AgentContext, token: DollarToken, needed: Decimal) -> None:
    """Before an order is created. It waits for the node only if the last answer leaves a doubt; `require` follows."""
    known = _known(context, token)
    if known.amount is not None and known.amount >= needed and _is_recent(context, known, LIKELY_SECONDS):
        read_ahead(context, token)
    else:
        await require(context, token, needed)


def deduct(context: AgentContext, token: DollarToken, signed_for: Decimal) -> None:
    if (known := _known(context, token)).amount is not None:
        known.amount -= signed_for


def _known(context: AgentContext, token: DollarToken) -> Balance:
    if (node := context.settings.chain(token.chain_id)) is None:
        return Balance()
    return context.node_cache.balances.setdefault(Account(context.name, node.rpc_url, token.address), Balance())


def _is_recent(context: AgentContext, known: Balance, seconds: float) -> bool:
    return known.read_at is not None and 0 <= context.clock() - known.read_at <= seconds


async def _read(context: AgentContext, token: DollarToken) -> Decimal | None:
    """Callers at the same time share one request."""
    known = _known(context, token)
    while known.reading is not None:
        await known.reading.wait()
        if known.read_at is not None:
            return known.amount
    known.reading, known.read_at = (ended := anyio.Event()), None
    try:
        known.amount = await _ask(context, token)
        known.read_at = context.clock()
    finally:
        known.reading = None
        ended.set()
    return known.amount


async def _ask(context: AgentContext, token: DollarToken) -> Decimal | None:
    try:
        if chain := await Chain.connect(context, token.chain_id):
            return await chain.balance(token, (await context.keys.evm("wallet")).address)
    except (NeverSent, ReplyLost, ServiceRefusal) as error:
        logger.warning("the wallet's balance was not checked: %s", error)
    return None
