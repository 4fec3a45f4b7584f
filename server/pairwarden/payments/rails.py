"""Which way to pay fits which chain. A new rail is a module of its own, and a line in each function here.

Solana's modules are imported on first use, so that they cost nothing while it is off.
"""

from contextlib import suppress
from decimal import Decimal
from typing import TYPE_CHECKING

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments import solana
from pairwarden.payments.evm import balances
from pairwarden.payments.evm.authorization import EvmAuthorization, EvmX402
from pairwarden.payments.evm.transfer import EvmTransfer, SignedTransfer
from pairwarden.payments.terms import Quoted
from pairwarden.payments.way import Payment, TransferWay, Way
from pairwarden.payments.x402 import Authorization, Offer
from pairwarden.settings.chains import is_solana
from pairwarden.settings.model import Settings

if TYPE_CHECKING:
    from pairwarden.payments.solana.transfer_way import SolanaTransferWay
    from pairwarden.payments.solana.x402_way import SolanaX402

PAYMENT_TYPES: dict[str, type[Payment]] = {known.stored_as: known for known in (EvmAuthorization, SignedTransfer)}


def payment_type(stored_as: str) -> type[Payment]:
    if stored_as in PAYMENT_TYPES:
        return PAYMENT_TYPES[stored_as]
    from pairwarden.payments.solana import payments

    return payments.PAYMENT_TYPES[stored_as]


def x402_way(context: AgentContext, offer: Offer, quoted: Quoted) -> Way[Authorization]:
    """Raises for an offer that we cannot validly sign, or that differs from the quote."""
    return _x402_on(context.settings, offer.network)(context, offer, quoted)


def makes_transfers(settings: Settings, chain: str | None) -> bool:
    """False where a transfer is left to a person."""
    return not is_solana(chain) or solana.obstacle(settings) is None


def transfer_way(context: AgentContext, rail: str, to: Quoted, amount: Decimal) -> TransferWay:
    """`to` names the chain, the token and the payee. Raises unless all three are good."""
    return _transfer_on(context.settings, to.chain)(context, rail, to, amount)


async def payer_on(context: AgentContext, chain: str | None) -> str:
    """The address of the wallet that pays on this chain."""
    return (await (context.keys.solana() if is_solana(chain) else context.keys.evm("wallet"))).address


def read_ahead(context: AgentContext) -> None:
    """Before a request that may lead to an x402 payment: asks the nodes for the wallet's balance meanwhile."""
    balances.read_ahead(context)


async def check_route(context: AgentContext, rail: str, quoted: Quoted) -> None:
    """Raises whatever already shows, from a quote alone, that its `x402` or transfer rail cannot be paid."""
    await (_x402_on if rail == "x402" else _transfer_on)(context.settings, quoted.chain).check_route(context, quoted)


async def identify_nodes(context: AgentContext, entries: object) -> None:
    """Before choosing among these x402 offers. The settings do not say which Solana cluster their node serves."""
    if not isinstance(entries, list) or len(entries) < 2 or solana.obstacle(context.settings):
        return
    if any(isinstance(entry, dict) and is_solana(str(entry.get("network"))) for entry in entries):
        from pairwarden.payments.solana.node import Node

        with suppress(PairwardenError):
            await Node.connect(context)


def _x402_on(settings: Settings, chain: str | None) -> "type[EvmX402 | SolanaX402]":
    if not is_solana(chain):
        return EvmX402
    _require_solana(settings)
    from pairwarden.payments.solana.x402_way import SolanaX402

    return SolanaX402


def _transfer_on(settings: Settings, chain: str | None) -> "type[EvmTransfer | SolanaTransferWay]":
    if not is_solana(chain):
        return EvmTransfer
    _require_solana(settings)
    from pairwarden.payments.solana.transfer_way import SolanaTransferWay

    return SolanaTransferWay


def _require_solana(settings: Settings) -> None:
    if problem := solana.obstacle(settings):
        raise problem
