"""What a seller asks to be paid, and the check of that against what was quoted."""

import re
from dataclasses import dataclass
from decimal import Decimal

from pairwarden.budget.money import DollarToken
from pairwarden.errors import PairwardenError
from pairwarden.settings.chains import chain_id
from pairwarden.text import amount_text, quoted

BASE_UNITS = re.compile(r"[0-9]{1,40}")


@dataclass(frozen=True)
class Terms:
    token: DollarToken
    payee: str
    base_units: int

    @property
    def amount(self) -> Decimal:
        return self.token.dollars(self.base_units)

    def as_dict(self) -> dict[str, str]:
        return {
            "amount": amount_text(self.amount),
            "currency": self.token.symbol,
            "chain": self.token.chain,
            "token_address": self.token.address,
            "payee": self.payee,
        }


@dataclass(frozen=True)
class Quoted:
    """What the quote named. A field that it left open accepts anything."""

    amount: Decimal | None = None
    chain: str | None = None
    token_address: str | None = None
    symbol: str | None = None
    payee: str | None = None

    def check_amount(self, amount: Decimal) -> None:
        """A lower price passes."""
        if self.amount is not None and amount > self.amount:
            raise PairwardenError(
                "PRICE_CHANGED",
                f"The quote was {amount_text(self.amount)}, and the payment terms ask {amount_text(amount)}. "
                "Nothing was signed.",
                details={
                    "changed": "amount",
                    "quoted": amount_text(self.amount),
                    "requested": amount_text(amount),
                },
            )

    def check_route(self, chain: str | None, token_address: str | None, symbol: str | None, payee: str | None) -> None:
        asset = (self.token_address, token_address) if self.token_address else (self.symbol, symbol)
        for field, named, asked in (
            ("chain", self.chain, chain),
            ("asset", *asset),
            ("payee", self.payee, payee),
        ):
            if named and _canonical(field, named) != _canonical(field, asked or ""):
                raise PairwardenError(
                    "PRICE_CHANGED",
                    f"The payment terms name another {field} than the quote did. Nothing was signed.",
                    details={"changed": field, "quoted": quoted(named, 80), "requested": quoted(asked, 80)},
                )


def _canonical(field: str, value: str) -> object:
    if field == "chain":
        return chain_id(value) or value.lower()
    # Hex addresses and symbols ignore case; Solana's base58 does not.
    return value.lower() if value.startswith("0x") or len(value) < 32 else value
