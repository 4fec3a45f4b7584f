"""What a seller is paid, and the check of that against what was quoted."""

import dataclasses
import re
from decimal import Decimal
from typing import Any, Self

from pydantic.dataclasses import dataclass

from pairwarden.budget.money import Token
from pairwarden.errors import PairwardenError
from pairwarden.settings.chains import canonical_chain, is_test_net
from pairwarden.stored import Stored
from pairwarden.text import amount_text, quoted, without_none

BASE_UNITS = re.compile(r"[0-9]{1,40}")


@dataclass(frozen=True, kw_only=True)
class Terms(Stored):
    """As they are stored with a payment, and shown."""

    amount: Decimal = Decimal(0)
    currency: str = "USD"
    rail: str | None = None
    chain: str | None = None
    token_address: str | None = None
    payee: str | None = None
    # For a payment by hand:
    escrow_address: str | None = None
    sent_to: str | None = None  # the seller itself, where the owner had escrow paid there
    payment_url: str | None = None
    seller_notes: str | None = None
    # For a call that is paid from an account of credits:
    credits: int | None = None
    prepaid_credits: int | None = None
    listed_credits: int | None = None
    known_from: str | None = None

    @classmethod
    def in_token(cls, rail: str, token: Token, payee: str, base_units: int) -> Self:
        amount, chain = token.dollars(base_units), token.chain
        return cls(
            rail=rail, amount=amount, currency=token.symbol, chain=chain, token_address=token.address, payee=payee
        )

    @property
    def pay_to(self) -> str | None:
        return self.sent_to or self.escrow_address or self.payee

    @property
    def test_net(self) -> bool:
        return is_test_net(self.chain)

    def as_dict(self) -> dict[str, Any]:
        return without_none(vars(self) | {"amount": amount_text(self.amount), "test_net": self.test_net or None})


@dataclasses.dataclass(frozen=True)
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
        """Give the token's address and symbol from our own table, since a seller may name it by either."""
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
        return canonical_chain(value)
    # Hex addresses and symbols ignore case; Solana's base58 does not.
    return value.lower() if value.startswith("0x") or len(value) < 32 else value
