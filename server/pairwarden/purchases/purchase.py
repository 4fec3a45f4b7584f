"""A purchase. Its `stage` says where the order stands, and its `payment` where the money is. The rest is derived."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar, Self

from pairwarden.errors import Charged, Failure, PairwardenError
from pairwarden.payments.payment import Payment
from pairwarden.payments.status import PaymentStatus, Witness
from pairwarden.payments.terms import Terms
from pairwarden.purchases import machine
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.machine import UNCOMMITTED, UNFINISHED, Money, Stage, State
from pairwarden.results import Outcome
from pairwarden.stored import Stored
from pairwarden.text import amount_text, quoted, time_text, without_none

FIRST_STEP = "start"


class Details(Stored):
    """What one kind of purchase needs for its steps, and learns on the way. It holds no secret."""

    of_kind: ClassVar[dict[str, type["Details"]]] = {}

    def __init_subclass__(cls, kind: str) -> None:
        Details.of_kind[kind] = cls

    @classmethod
    def of(cls, purchase: "Purchase") -> Self:
        if not isinstance(purchase.details, cls):
            raise TypeError(f"{purchase.id} is of the kind {purchase.kind}")
        return purchase.details

    def taking_over(self, earlier: "Purchase") -> Self:
        """These details, for a new try that goes on with what an unpaid one left."""
        return self


@dataclass(frozen=True)
class Purchase:
    id: str
    agent: str
    intent: Intent
    details: Details
    created_at: float
    updated_at: float
    asked_at: float
    stage: Stage = Stage.OPEN
    step: str = FIRST_STEP  # a label for people; nothing is decided by it
    remote_id: str | None = None
    amount: Decimal = Decimal(0)  # what is held for it; once it is paid, what was taken
    payments: tuple[Payment, ...] = ()  # oldest first. All but the last have moved nothing
    outcome: Outcome | None = None
    failure: Failure | None = None  # what the caller is told
    rounds: int = 0
    resume_at: float | None = None
    restored_at: float | None = None  # it was unfinished in a backup, and the old copy may have gone on with it

    @property
    def kind(self) -> str:
        return self.intent.kind

    @property
    def fingerprint(self) -> str:
        return self.intent.fingerprint

    @property
    def payment(self) -> Payment | None:
        return self.payments[-1] if self.payments and not self.payments[-1].superseded else None

    @property
    def payment_status(self) -> PaymentStatus | None:
        return self.payment.status if self.payment else None

    @property
    def terms(self) -> Terms | None:
        return self.payment.terms if self.payment else None

    @property
    def agreed(self) -> Terms:
        """For a purchase that has got as far as paying."""
        if self.terms is None:
            raise AssertionError(f"{self.id} has no payment")
        return self.terms

    @property
    def state(self) -> State:
        """What callers are told. Work that is stuck after something may have left is `unknown`."""
        if self.stage is Stage.COMMITTED and self.failure is not None:
            return "waiting" if self.failure.code == "PAYMENT_ACTION_REQUIRED" else "unknown"
        if self.stage in (Stage.OPEN, Stage.COMMITTED, Stage.DELIVERED):
            return "running"
        return "done" if self.stage is Stage.DONE else "failed"

    @property
    def costs(self) -> bool:
        """Prepaid credits add nothing to the ledger, yet a doubt about them is a doubt about a charge."""
        return bool(self.amount or (self.terms and self.terms.credits))

    @property
    def money(self) -> Money:
        was_settled = self.payment is not None and self.payment.amount_taken is not None
        return machine.money(self.stage, self.payment_status, was_settled=was_settled) if self.costs else "none"

    @property
    def charged(self) -> Charged:
        if self.money == "spent":
            return "yes"
        return "unknown" if self.costs and self.has_unresolved_payment else "no"

    @property
    def has_unresolved_payment(self) -> bool:
        return self.payment is not None and self.payment.status.is_unresolved

    @property
    def committed(self) -> bool:
        """A payment or an action may have left, so the same request must not start afresh."""
        return self.stage not in UNCOMMITTED

    @property
    def finished(self) -> bool:
        return self.state not in UNFINISHED

    @property
    def came_to_nothing(self) -> bool:
        return self.finished and not self.committed

    @property
    def interrupted(self) -> bool:
        """It stopped before paying, for a reason that time or the owner can remove."""
        retry = self.failure and self.failure.retry
        return self.stage is Stage.DROPPED and retry in ("now", "later", "after_owner")

    @property
    def declined(self) -> bool:
        return self.stage is Stage.DROPPED and self.failure is not None and "declined" in self.failure.details

    @property
    def has_answer(self) -> bool:
        """A result, a loss or the owner's no. Any other end leaves a repeated call nothing to collect."""
        return self.outcome is not None or (self.finished and self.committed) or self.declined

    @property
    def lapsed_request(self) -> Payment | None:
        """A payment that the owner was asked for, did not make in time, and still may."""
        last = self.payments[-1] if self.payments and self.stage is Stage.DROPPED else None
        return last if last and (last.status, last.witness) == (PaymentStatus.EXPIRED, Witness.CLOCK) else None

    @property
    def paid(self) -> dict[str, Any]:
        """What was delivered and is not known to be paid shows its amount, and says so."""
        if self.payment is not None and self.money == "spent":
            return self.payment.as_dict()
        if self.payment is not None and self.outcome is not None and self.charged == "unknown":
            return self.payment.as_dict() | {"confirmed": False}
        return {"amount": "0", "currency": self.intent.currency}

    def problem(self) -> PairwardenError | None:
        return self.failure.as_error() if self.failure else None

    def summary(self) -> dict[str, Any]:
        return without_none(
            {
                "purchase_id": self.id,
                "kind": self.kind,
                "order_id": self.remote_id,
                "machine_id": self.intent.machine_id,
                "seller_id": self.intent.seller_id,
                "name": quoted(self.intent.title, 100),
                "operation": quoted(self.intent.operation),
                "state": self.state,
                "step": self.step,
                "amount": amount_text(self.amount),
                "currency": self.intent.currency,
                "money": self.money,
                "test_net": (self.terms and self.terms.test_net) or None,
                "problem": self.failure and self.failure.as_dict(self.charged),
                "created_at": time_text(self.created_at),
                "updated_at": time_text(self.updated_at),
            }
        )
