"""Orders, their payments and their results."""

# ruff: noqa: RUF012 - pydantic copies a default

from typing import Annotated, Any

from pydantic import AfterValidator, AliasChoices, Field

from pairwarden.market.wire.base import Amount, Id, Loose, Wire, camel_keys
from pairwarden.market.wire.catalogue import Handoff
from pairwarden.market.wire.pricing import Destination, PaymentOptions


class Order(Wire):
    id: Id
    machine_id: Id
    agent_pairing_id: str
    service_id: Id
    operation: str = ""
    service_type: Loose[str | None] = None
    execution_mode: Loose[str | None] = None
    status: Id
    payment: PaymentOptions = PaymentOptions()
    input: Any = Field(None, validation_alias=AliasChoices("input", "inputPayload", "input_payload"))
    quote_id: Loose[str | None] = None
    handoff: Loose[Handoff | None] = None
    error_message: Loose[str | None] = None
    created_at: Loose[str | None] = None

    @property
    def is_handoff(self) -> bool:
        return self.execution_mode == "external-handoff" or self.handoff is not None

    @property
    def is_unpaid(self) -> bool:
        return self.payment.required and self.status in ("created", "payment_pending")


class Rail(Destination):
    type: Id = Field(validation_alias=AliasChoices("type", "railType", "rail_type"))
    payer_address: str | None = None
    escrow_address: str | None = None
    metadata: Annotated[Loose[dict[str, Any]], AfterValidator(camel_keys)] = {}


class Proof(Wire):
    transaction_hash: Id | None = None
    transaction_signature: Id | None = None


class Payment(Wire):
    status: Id
    rail: Rail
    amount: Amount | None = None
    currency: str | None = None
    notes: Any = None
    proof: Loose[Proof | None] = None

    @property
    def transaction(self) -> str | None:
        return None if self.proof is None else self.proof.transaction_hash or self.proof.transaction_signature

    @property
    def accepted(self) -> bool:
        """Whether the market has taken our proof of payment."""
        return self.status in ("held", "release_pending", "released", "frozen")


class Outcome(Wire):
    status: str = ""
    result: Any = None
    error_code: Any = None
    error_message: Any = None
    external_ref: Any = None  # the provider's own name for the job


class Execution(Wire):
    outcome: Outcome | None = None
    handoff: Handoff | None = None


class Executed(Wire):
    execution: Execution


class OrderReading(Wire):
    item: Order
    execution: Execution | None = None  # only device orders keep theirs


class PaymentReading(Wire):
    item: Payment | None = None


class Closed(Wire):
    """The reply to a confirmation or a dispute."""

    order: Order
    payment: Loose[Payment | None] = None
