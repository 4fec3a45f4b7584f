"""What the chain can tell about money, where the owner has set an RPC URL. Without one, nothing is assumed."""

import logging
from decimal import Decimal
from typing import Literal

from pairwarden.budget.money import DollarToken
from pairwarden.context import AgentContext
from pairwarden.errors import NeverSent, PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.payments.chain import Chain
from pairwarden.payments.x402 import Authorization

Fate = Literal["used", "lapsed", "open", "unknown"]

# Blocks this far past an authorization's end will not be reorganised into one that uses it.
LAPSE_MARGIN_SECONDS = 60

logger = logging.getLogger(__name__)


async def check_funds(context: AgentContext, token: DollarToken, amount: Decimal) -> None:
    """A courtesy before ordering: x402 needs no node, so a node that is down does not stop it."""
    try:
        if chain := await Chain.connect(context, token.chain_id):
            await chain.require_balance(token, (await context.keys.evm("wallet")).address, amount)
    except (NeverSent, ReplyLost, ServiceRefusal) as error:
        logger.warning("the wallet's balance was not checked: %s", error)


async def fate_of(context: AgentContext, payment: Authorization) -> Fate:
    """`lapsed` means that it was never used and never can be, by the chain's own clock."""
    try:
        if (chain := await Chain.connect(context, payment.chain_id)) is None:
            return "unknown"
        # Both questions go to one block, so that a lagging node cannot mix an old state with a new time.
        block = await chain.latest_block()
        number, mined_at = hex(chain.quantity(block.get("number"))), chain.quantity(block.get("timestamp"))
        if await chain.authorization_used(payment.token, payment.payer, payment.nonce, number):
            return "used"
    except PairwardenError as error:
        logger.warning("the chain could not say whether a payment was used: %s", error)
        return "unknown"
    return "lapsed" if mined_at > payment.valid_before + LAPSE_MARGIN_SECONDS else "open"
