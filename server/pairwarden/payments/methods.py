"""Which payment method fits which terms. A new method is a module of its own, and a line in each function here.

Solana's modules are imported on first use, so that they cost nothing while it is off.
"""

from contextlib import suppress
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from pairwarden.budget.money import DollarToken, Token
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments import solana
from pairwarden.payments.evm import balances, refunds
from pairwarden.payments.evm.authorization import EvmAuthorization, EvmX402
from pairwarden.payments.evm.transfer import EvmTransfer, SignedEvmTransfer
from pairwarden.payments.method import SignedPayment, TransferMethod
from pairwarden.payments.payment import MethodName
from pairwarden.payments.terms import Quoted
from pairwarden.payments.x402 import Offer, X402Method
from pairwarden.settings.chains import is_solana
from pairwarden.settings.model import Settings
from pairwarden_signing import EvmSigner

if TYPE_CHECKING:
    from pairwarden.payments.solana.authorization import SolanaX402
    from pairwarden.payments.solana.transfer import SolanaTransfer
    from pairwarden_signing.solana import SolanaSigner


def signed_type(method: MethodName) -> type[SignedPayment]:
    if method in (MethodName.EVM_X402, MethodName.EVM_TRANSFER):
        return SignedEvmTransfer if method.is_transfer else EvmAuthorization
    from pairwarden.payments.solana.authorization import SolanaAuthorization
    from pairwarden.payments.solana.transfer import SignedSolanaTransfer

    return SignedSolanaTransfer if method.is_transfer else SolanaAuthorization


def read_offer(context: AgentContext, offer: Offer, quoted: Quoted) -> X402Method:
    """Raises for an offer that we cannot validly sign, or that differs from the quote."""
    return _x402_on(context.settings, offer.network)(context, offer, quoted)


def makes_transfers(settings: Settings, chain: str | None) -> bool:
    """False where a transfer is left to a person."""
    return not is_solana(chain) or solana.obstacle(settings) is None


def read_transfer(
    context: AgentContext, rail: str, to: Quoted, amount: Decimal, owners_wallet: Any = None
) -> TransferMethod:
    """`to` names the chain, the token and the payee. Raises unless all three are good.

    `owners_wallet` is the signer of a withdrawal, of the kind that fits the chain.
    """
    return _transfer_on(context.settings, to.chain)(context, rail, to, amount, owners_wallet)


async def verify_refund(
    context: AgentContext, token: Token, transaction: str, *, not_before: float, senders: tuple[str, ...] | None
) -> int:
    """The base units that the transaction brought to our wallets, from `senders` if given. Raises `Unproven`."""
    if isinstance(token, DollarToken):
        return await refunds.verify_refund(context, token, transaction, not_before=not_before, senders=senders)
    from pairwarden.payments.solana.refunds import verify_refund as on_solana

    return await on_solana(context, token, transaction, not_before=not_before, senders=senders)


async def payer_on(context: AgentContext, chain: str | None) -> str:
    """The address of the wallet that pays on this chain."""
    return (await (context.keys.solana() if is_solana(chain) else context.keys.evm("wallet"))).address


async def wallet_to_sign_in(
    context: AgentContext, chains: list[str], payer: str | None
) -> "tuple[str, EvmSigner | SolanaSigner]":
    """One of those chains, and our wallet on it: the payer if there is one, and else an EVM wallet first."""
    evm = next((chain for chain in chains if chain.startswith("eip155:")), None)
    if evm and (payer is None or payer.startswith("0x")):
        return evm, await (context.keys.wallet_of(payer) if payer else context.keys.evm("wallet"))
    if (other := next(filter(is_solana, chains), None)) and not (payer or "").startswith("0x"):
        _require_solana(context.settings)
        return other, await context.keys.solana()
    raise PairwardenError("CHALLENGE_REFUSED", "The sign-in was not signed: it is for no chain of the paying wallet.")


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
    from pairwarden.payments.solana.authorization import SolanaX402

    return SolanaX402


def _transfer_on(settings: Settings, chain: str | None) -> "type[EvmTransfer | SolanaTransfer]":
    if not is_solana(chain):
        return EvmTransfer
    _require_solana(settings)
    from pairwarden.payments.solana.transfer import SolanaTransfer

    return SolanaTransfer


def _require_solana(settings: Settings) -> None:
    if problem := solana.obstacle(settings):
        raise problem
