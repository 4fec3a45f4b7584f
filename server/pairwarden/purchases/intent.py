"""What the model asked for, and the idempotency keys by which a repeat of it is known."""

from decimal import Decimal
from functools import cached_property
from typing import Any

from pydantic.dataclasses import dataclass

from pairwarden.stored import Stored
from pairwarden.text import fingerprint


@dataclass(frozen=True, kw_only=True)
class Intent(Stored):
    kind: str  # selects the `Seller` and its `Details`
    seller_id: str  # a market service, or a connection
    operation: str
    input: dict[str, Any]
    title: str | None = None  # the seller's own name for it
    price: Decimal | None = None  # None until the payment terms say
    currency: str = "USD"
    payee: str | None = None  # with `chain`, where already known: an approval shows and binds both
    chain: str | None = None
    max_price: Decimal | None = None
    machine_id: str | None = None
    skill_key: str | None = None
    quote_id: str | None = None
    idempotency_key: str | None = None
    physical: bool = False  # it acts on a device

    @cached_property
    def fingerprint(self) -> str:
        # A device action's command id is ours to fill, so whatever the model gave is no part of the request.
        given = {key: value for key, value in self.input.items() if not (self.physical and key == "commandId")}
        return fingerprint(self.kind, self.machine_id, self.seller_id, self.operation, given)

    @cached_property
    def key(self) -> str:
        """What a repeat of this call looks for."""
        return self.implied_key if self.idempotency_key is None else explicit_key(self.idempotency_key)

    @cached_property
    def implied_key(self) -> str:
        """For a call that has no key of its own."""
        if self.quote_id is None:
            return self.request_key
        return fingerprint("quote", self.quote_id, self.fingerprint)

    @cached_property
    def request_key(self) -> str:
        """Finds the latest purchase of the same thing, whatever its key and quote."""
        return fingerprint("request", self.fingerprint)

    @cached_property
    def interrupted_key(self) -> str:
        """Finds the latest try that stopped before paying, whatever its quote."""
        return fingerprint("interrupted", self.fingerprint)

    @property
    def listing_keys(self) -> tuple[str, ...]:
        """Finds the latest order under the same quote or service, when the market's listing of that is gone."""
        return () if self.machine_id is None else (listing_key(self.quote_id, self.seller_id),)


def explicit_key(idempotency_key: str) -> str:
    return fingerprint("key", idempotency_key)


def listing_key(quote_id: str | None, service_id: str | None) -> str:
    return f"service:{service_id}" if quote_id is None else f"quote:{quote_id}"
