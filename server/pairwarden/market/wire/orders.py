"""Orders, their payments and their results."""

# ruff: noqa: RUF012 - pydantic copies a default

from typing import Annotated, Any

from pairwarden.market.wire.base import LENIENT, Amount, Id, Wire
from pairwarden.market.wire.catalogue import Handoff
from pairwarden.market.wire.pricing import Destination, PaymentOptions


class Order(Wire):
    id: Id
    machine_id: Id
    agent_pairing_id: str
    service_id: Id
    operation: str = ""
    service_type: str | None = None
    execution_mode: str | None = None
    status: Id
    payment: PaymentOptions = PaymentOptions()
    input: Any = None
    quote_id: str | None = None
    handoff: Handoff | None = None
    error_message: str | None = None
    created_at: str | None = None

    @property
    def is_handoff(self) -> bool:
        return self.execution_mode == "external-handoff" or self.handoff is not None

    @property
    def is_unpaid(self) -> bool:
        return self.payment.required and self.status in ("created", "payment_pending")


class Rail(Destination):
    type: Id
    payer_address: str | None = None
    escrow_address: str | None = None
    metadata: dict[str, Any] = {}


class Proof(Wire):
    transaction_hash: Id | None = None
    transaction_signature: Id | None = None


class Payment(Wire):
    status: Id
    rail: Rail
    amount: Amount | None = None
    currency: str | None = None
    notes: Any = None
    proof: Annotated[Proof | None, LENIENT] = None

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
    error_code: str | None = None
    error_message: str | None = None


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
    payment: Payment | None = None
