"""What the chain must show before a transfer is signed: the money, a payee who can receive it, and a fair fee."""

from dataclasses import dataclass
from decimal import Decimal

from pairwarden.errors import PairwardenError
from pairwarden.payments.errors import too_little
from pairwarden.payments.solana.clusters import Cluster, dollars, sol
from pairwarden.payments.solana.node import TOKEN_ACCOUNT_BYTES, TOKEN_PROGRAM, Node, TokenAccount
from pairwarden.text import quoted
from pairwarden_signing.solana import is_address, token_account

SYSTEM_PROGRAM = "11111111111111111111111111111111"

_NOBODY = (SYSTEM_PROGRAM, "1nc1nerator11111111111111111111111111111111")
_TOKEN_PROGRAMS = (TOKEN_PROGRAM, "TokenzQdBNbLqP5VEhdkAS6EPFLC1PHnBqCXEpPxuEb")


@dataclass(frozen=True)
class Sending:
    """Who is to get how much of what."""

    cluster: Cluster
    symbol: str
    payee: str
    base_units: int

    def __post_init__(self) -> None:
        if not is_address(self.payee):
            raise unpayable("The payee is not a Solana address.", payee=quoted(self.payee, 80))
        if self.payee in _NOBODY:
            raise unpayable("The payee's address belongs to nobody, so money sent there is lost.")
        if not 0 < self.base_units < 2**64:
            raise unpayable("The amount is zero, or larger than Solana allows.")

    @property
    def mint(self) -> str:
        return self.cluster.mints[self.symbol]

    @property
    def amount(self) -> Decimal:
        return dollars(self.base_units)


@dataclass(frozen=True)
class Standing:
    base_units: int
    lamports: int
    payee_has_account: bool


async def check_accounts(node: Node, payer: str, sending: Sending) -> Standing:
    """Refuses unless the wallet has the tokens, and the payee is another wallet."""
    if sending.payee == payer:
        raise unpayable("The payee is the paying wallet itself.")
    ours, theirs = (token_account(wallet, sending.mint) for wallet in (payer, sending.payee))
    wallet, our_tokens, payee, their_tokens = await node.accounts(payer, ours, sending.payee, theirs)
    source, destination = TokenAccount.read(our_tokens), TokenAccount.read(their_tokens)
    if payee is not None and payee.owner in _TOKEN_PROGRAMS:
        raise unpayable("The payee is a token account or a mint, not a wallet. Money sent there would be lost.")
    if destination is not None and destination.is_frozen:
        raise unpayable(f"The payee's {sending.symbol} account is frozen by the token's issuer.")
    if source is not None and source.is_frozen:
        raise PairwardenError(
            "INSUFFICIENT_FUNDS",
            f"The wallet's {sending.symbol} account on {sending.cluster.name} is frozen by the token's issuer.",
            next_step="Choose a seller that is paid in another token or on another chain.",
            details={"address": payer, "chain": sending.cluster.name, "token": sending.symbol},
        )
    if (held := source.base_units if source else 0) < sending.base_units:
        raise too_little(sending.cluster.name, payer, sending.symbol, sending.amount, dollars(held), sending.mint)
    return Standing(held, wallet.lamports if wallet else 0, destination is not None)


async def require_tokens(node: Node, payer: str, symbol: str, amount: Decimal) -> None:
    """For a payee who is not known yet."""
    if (held := (await node.holdings(payer)).tokens[symbol]) < amount:
        raise too_little(node.cluster.name, payer, symbol, amount, held, node.cluster.mints[symbol])


async def rent_for_payee(node: Node, standing: Standing) -> int:
    return 0 if standing.payee_has_account else await node.rent_exemption(TOKEN_ACCOUNT_BYTES)


async def require_sol(node: Node, payer: str, standing: Standing, cost: int) -> None:
    """A wallet must also keep the minimum balance that Solana asks of every account."""
    if standing.lamports < (needed := cost + await node.rent_exemption(0)):
        raise too_little(node.cluster.name, payer, "SOL", sol(needed), sol(standing.lamports))


def unpayable(problem: str, **details: object) -> PairwardenError:
    message = f"{problem} Nothing was signed."
    return PairwardenError("UNSUPPORTED_PAYMENT", message, next_step="Choose another seller.", details=details)
