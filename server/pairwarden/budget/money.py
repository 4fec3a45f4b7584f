"""Exact amounts, and which tokens count as US dollars."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from pairwarden.errors import PairwardenError
from pairwarden.settings.chains import canonical_chain, chain_id, chain_name, is_solana
from pairwarden.settings.model import Settings
from pairwarden.text import amount_text, quoted

DOLLAR_NAMES = frozenset({"USD", "USDC", "USDT"})
SOLANA_DECIMALS = 6


class Token:
    """A token on any chain that counts as one US dollar."""

    symbol: str
    address: str
    decimals: int

    @property
    def chain(self) -> str:
        raise NotImplementedError

    def dollars(self, base_units: int) -> Decimal:
        return Decimal(f"{base_units}e-{self.decimals}")  # from text: arithmetic would round at 28 digits

    def base_units(self, dollars: Decimal) -> int:
        units = Fraction(dollars) * 10**self.decimals
        if units.denominator != 1:
            message = f"{amount_text(dollars)} has more decimals than {self.symbol}, which has {self.decimals}."
            raise PairwardenError("UNSUPPORTED_PAYMENT", message)
        return int(units)


@dataclass(frozen=True)
class DollarToken(Token):
    """One on an EVM chain."""

    symbol: str
    chain_id: int
    address: str
    decimals: int = 6
    domain: tuple[str, str] | None = None  # the name and version that its signatures carry, where known

    @property
    def chain(self) -> str:
        return chain_name(self.chain_id)


@dataclass(frozen=True)
class SolanaToken(Token):
    """One of the classic Token program. Its `address` is the mint, in which letter case matters."""

    symbol: str
    cluster: str
    address: str
    decimals: int = SOLANA_DECIMALS

    @property
    def chain(self) -> str:
        return self.cluster


SOLANA_TOKENS = (
    SolanaToken("USDC", "solana", "EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v"),
    SolanaToken("USDT", "solana", "Es9vMFrzaCERmJfrF4H2FYD4KCoNkY11McCe8BenwNYB"),
    SolanaToken("USDC", "solana-devnet", "4zMMC9srt5Ri5X14GAgXhaHii3GnPAEERYPJgZJDncDU"),
)

_USD_COIN, _USDC, _BRIDGED = ("USD Coin", "2"), ("USDC", "2"), ("Bridged USDC", "2")

# With peaq's two, every USDC that the `x402` package can pay by EIP-3009.
DOLLAR_TOKENS = (
    DollarToken("USDC", 1, "0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48", domain=_USD_COIN),
    DollarToken("USDC", 10, "0x0b2C639c533813f4Aa9D7837CAf62653d097Ff85"),
    DollarToken("USDC", 50, "0xfA2958CB79b0491CC627c1557F441eF849Ca8eb1", domain=_USDC),
    DollarToken("USDC", 51, "0xb5AB69F7bBada22B28e79C8FFAECe55eF1c771D4", domain=_USDC),
    DollarToken("USDC", 137, "0x3c499c542cEF5E3811e1192ce70d8cC03d5c3359", domain=_USD_COIN),
    DollarToken("USDC", 143, "0x754704Bc059F8C67012fEd69BC8A327a5aafb603", domain=_USDC),
    DollarToken("USDC", 1328, "0x4fCF1784B31630811181f670Aea7A7bEF803eaED", domain=_USDC),
    DollarToken("USDC", 1329, "0xe15fC38F6D8c56aF07bbCBe3BAf5708A2Bf42392", domain=_USDC),
    DollarToken("USDC", 3338, "0xbba60da06c2c5424f03f7434542280fcad453d10"),
    DollarToken("USDT", 3338, "0xf4d9235269a96aadafc9adae454a0618ebe37949"),
    DollarToken("USDC", 5042, "0x3600000000000000000000000000000000000000", domain=_USDC),
    DollarToken("USDC", 8453, "0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913", domain=_USD_COIN),
    DollarToken("USDC", 10143, "0x534b2f3A21130d7a60830c2Df862319e593943A3", domain=_USDC),
    DollarToken("USDC", 36900, "0x9cb8142aEBBcdc60AF7c97Af897A67A8f3CA71C2", domain=("USDC.e", "2")),
    DollarToken("USDC", 42161, "0xaf88d065e77c8cC2239327C5EDb3A432268e5831", domain=_USD_COIN),
    DollarToken("USDC", 42220, "0xcebA9300f2b948710d2653dD7B07f33A8B32118C", domain=_USDC),
    DollarToken("USDT", 42220, "0x48065fbBE25f71C9282ddf5e1cD6D6A887483D5e", domain=("Tether USD", "1")),
    DollarToken("USDC", 43114, "0xB97EF9Ef8734C71904D8002F8b6Bc66Dd9c48a6E", domain=_USD_COIN),
    DollarToken("USDC", 84532, "0x036CbD53842c5426634e7929541eC2318f3dCF7e", domain=_USDC),
    DollarToken("USDC", 181228, "0x401eCb1D350407f13ba348573E5630B83638E30D", domain=_BRIDGED),
    DollarToken("USDC", 190415, "0x401eCb1D350407f13ba348573E5630B83638E30D", domain=_BRIDGED),
    DollarToken("USDC", 421614, "0x75faf114eafb1BDbe2F0316DF893fd58CE46AA4d", domain=_USD_COIN),
    DollarToken("USDC", 5042002, "0x3600000000000000000000000000000000000000", domain=_USDC),
    DollarToken("USDC", 11142220, "0x01C5C0122039549AD1493B8220cABEdD739BC44E", domain=_USDC),
)


def dollar_tokens(settings: Settings) -> tuple[DollarToken, ...]:
    owners = (
        DollarToken(symbol, chain_id(token.chain) or 0, token.address, token.decimals)
        for symbol, token in settings.tokens.items()
    )
    return (*owners, *DOLLAR_TOKENS)


def find_token(settings: Settings, chain: object, address: str | None, symbol: str | None = None) -> DollarToken:
    """By chain and contract. A symbol only picks among our own entries, when no contract is named."""
    number = chain_id(chain)
    for token in dollar_tokens(settings):
        named = token.address.lower() == address.lower() if address else token.symbol.upper() == str(symbol).upper()
        if named and token.chain_id == number:
            return token
    raise _unknown_token(chain, address or symbol)


def find_solana_token(chain: str | None, mint: str | None, symbol: str | None = None) -> SolanaToken:
    for token in SOLANA_TOKENS:
        named = token.address == mint if mint else token.symbol == str(symbol).upper()
        if named and token.cluster == canonical_chain(chain or ""):
            return token
    raise _unknown_token(chain, mint or symbol, next_step="Choose another seller. On Solana, USDC and USDT are paid.")


def find_any_token(settings: Settings, chain: str | None, address: str | None, symbol: str | None = None) -> Token:
    return (
        find_solana_token(chain, address, symbol) if is_solana(chain) else find_token(settings, chain, address, symbol)
    )


def _unknown_token(chain: object, token: str | None, next_step: str | None = None) -> PairwardenError:
    return PairwardenError(
        "UNSUPPORTED_PAYMENT",
        "The seller asks for a token that is not known to be worth one US dollar.",
        next_step=next_step,
        details={"chain": quoted(chain, 80), "token": quoted(token, 80)},
    )


def require_dollars(settings: Settings, currency: str, chain: str | None, contract: str | None) -> str:
    """The currency's name, once it is clear that the limits can count it. A card payment has no contract."""
    if not _is_dollar_name(settings, currency):
        message = "The price is in a currency that the limits cannot value."
        raise PairwardenError("UNSUPPORTED_PAYMENT", message, details={"currency": quoted(currency, 20)})
    if is_solana(chain) and (symbols := [token.symbol for token in SOLANA_TOKENS if token.address == contract]):
        return symbols[0]  # the market may price in USDC, and be paid in USDT
    if chain and contract:
        find_any_token(settings, chain, contract)
    return currency.upper()


def _is_dollar_name(settings: Settings, currency: str) -> bool:
    return currency.upper() in DOLLAR_NAMES or currency.upper() in map(str.upper, settings.tokens)


def to_ledger_units(dollars: Decimal) -> int:
    """Billionths of a dollar, rounded up so that nothing is ever under-counted."""
    return math.ceil(Fraction(dollars) * 10**9)


def from_ledger_units(units: int) -> Decimal:
    return Decimal(int(units)).scaleb(-9)
