"""Which way to pay fits which chain. A new rail is a module of its own, and a line in each function here."""

from decimal import Decimal

from pairwarden.context import AgentContext
from pairwarden.payments.evm.authorization import EvmAuthorization, EvmX402
from pairwarden.payments.evm.transfer import EvmTransfer, SignedTransfer
from pairwarden.payments.terms import Quoted
from pairwarden.payments.way import Payment, TransferWay, Way
from pairwarden.payments.x402 import Authorization, Offer
from pairwarden.settings.chains import is_solana
from pairwarden.settings.model import Settings

PAYMENT_TYPES: dict[str, type[Payment]] = {known.stored_as: known for known in (EvmAuthorization, SignedTransfer)}


def payment_type(stored_as: str) -> type[Payment]:
    return PAYMENT_TYPES[stored_as]


def x402_way(context: AgentContext, offer: Offer, quoted: Quoted) -> Way[Authorization]:
    """Raises for an offer that we cannot validly sign, or that differs from the quote."""
    return EvmX402(context, offer, quoted)


def makes_transfers(settings: Settings, chain: str | None) -> bool:
    """False where a transfer is left to a person."""
    return not is_solana(chain)


def transfer_way(context: AgentContext, rail: str, to: Quoted, amount: Decimal) -> TransferWay:
    """`to` names the chain, the token and the payee. Raises unless all three are good."""
    return EvmTransfer(context, rail, to, amount)


async def check_route(context: AgentContext, rail: str, quoted: Quoted) -> None:
    """Raises whatever already shows, from a quote alone, that its `x402` or transfer rail cannot be paid."""
    await (EvmX402 if rail == "x402" else EvmTransfer).check_route(context, quoted)
