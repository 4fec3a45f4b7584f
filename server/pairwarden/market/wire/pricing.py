"""What a service costs, and how it is paid for."""

# ruff: noqa: RUF012 - pydantic copies a default

import re
from decimal import Decimal
from typing import Any

from pydantic import model_validator

from pairwarden.market.wire.base import Amount, Loose, LooseList, Wire, camel_keys

NO_RAIL = "not-required"
UNLISTED_RAIL = "unlisted"  # our word, for a listing that does not say how it is paid
TRANSFER_RAILS = ("wallet", "wdk-usdt-transfer")
ESCROW_RAILS = ("escrow", "onchain-escrow")

_CONTRACT = re.compile(r"0x[0-9a-fA-F]{40}|[1-9A-HJ-NP-Za-km-z]{32,44}")


class Pricing(Wire):
    mode: str = "fixed"
    amount: Amount | None = None
    currency: str | None = None
    rate: str | None = None
    notes: Any = None

    @property
    def is_metered(self) -> bool:
        """Whether `amount` is for some quantity, such as a million tokens, and so is not the price of one order."""
        return self.rate is not None and self.rate.lower().replace("-", "_") not in ("per_request", "per_call")

    @property
    def per_order(self) -> Decimal | None:
        return None if self.is_metered else self.amount


class Destination(Wire):
    chain: str | None = None
    token: str | None = None  # a symbol or a contract's address
    token_address: str | None = None
    token_mint: str | None = None
    payee_address: str | None = None
    wallet_address: str | None = None  # the provider's, which is the payee unless one is named
    external_url: Loose[str | None] = None

    @property
    def symbol(self) -> str | None:
        return None if _CONTRACT.fullmatch(self.token or "") else self.token

    @property
    def contract(self) -> str | None:
        return self.token_address or self.token_mint or (None if self.symbol else self.token)

    @property
    def payee(self) -> str | None:
        return self.payee_address or self.wallet_address


class PaymentOptions(Destination):
    default_rail: str = NO_RAIL
    required: bool = False
    supported_rails: LooseList[str] = []

    @model_validator(mode="before")
    @classmethod
    def _a_rail_means_payment(cls, fields: Any) -> Any:
        """Some sellers name a rail, say that nothing is required, and then ask to be paid."""
        has_rail = isinstance(fields, dict) and camel_keys(fields).get("defaultRail") not in (None, NO_RAIL)
        return {**fields, "required": True} if has_rail else fields

    @property
    def rail(self) -> str:
        """The one to ask for. The official client prefers this transfer rail too."""
        both = self.default_rail == "wallet" and "wdk-usdt-transfer" in self.supported_rails
        return "wdk-usdt-transfer" if both else self.default_rail
