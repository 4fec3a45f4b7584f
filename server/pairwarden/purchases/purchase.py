"""A purchase. Its `stage` says where it stands; `machine` derives the rest from that."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict

from pairwarden.errors import Charged, PairwardenError
from pairwarden.payments.terms import Terms
from pairwarden.purchases import machine
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.machine import UNFINISHED, Event, Money, Stage, State
from pairwarden.settings.chains import is_solana
from pairwarden.text import amount_text, quoted, time_text, without_none

FIRST_STEP = "start"


class Details(BaseModel):
    """What one kind of purchase needs for its steps, and learns on the way. It holds no secret."""

    model_config = ConfigDict(frozen=True)

    of_kind: ClassVar[dict[str, type["Details"]]] = {}

    def __init_subclass__(cls, kind: str, **options: Any) -> None:
        super().__init_subclass__(**options)
        Details.of_kind[kind] = cls

    @classmethod
    def of(cls, purchase: "Purchase") -> Self:
        if not isinstance(purchase.details, cls):
            raise TypeError(f"{purchase.id} is of the kind {purchase.kind}")
        return purchase.details

    def changed(self, **changes: Any) -> Self:
        return type(self)(**dict(self) | changes)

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
    amount: Decimal = Decimal(0)
    terms: Terms | None = None
    sealed_payment: bytes | None = field(default=None, repr=False)
    payment_expires_at: float | None = None
    signatures: int = 0
    outcome: dict[str, Any] | None = None
    error: dict[str, Any] | None = None
    collected: bool = False  # the caller has been given its final outcome
    rounds: int = 0
    resume_at: float | None = None

    @property
    def kind(self) -> str:
        return self.intent.kind

    @property
    def fingerprint(self) -> str:
        return self.intent.fingerprint

    @property
    def state(self) -> State:
        return machine.state(self.stage, has_problem=self.error is not None)

    @property
    def costs(self) -> bool:
        """Prepaid credits add nothing to the ledger, yet a doubt about them is a doubt about a charge."""
        return bool(self.amount or (self.terms and self.terms.credits))

    @property
    def money(self) -> Money:
        return machine.money(self.stage, costs=self.costs)

    @property
    def charged(self) -> Charged:
        return machine.charged(self.stage, costs=self.costs)

    @property
    def committed(self) -> bool:
        return machine.MEANINGS[self.stage].committed

    @property
    def finished(self) -> bool:
        return self.state not in UNFINISHED

    @property
    def came_to_nothing(self) -> bool:
        return self.finished and not self.committed

    @property
    def interrupted(self) -> bool:
        """It stopped before paying, for a reason that time or the owner can remove."""
        problem = self.problem()
        return self.can(Event.REOPEN) and problem is not None and problem.retry in ("now", "later", "after_owner")

    @property
    def hold_ends_at(self) -> float | None:
        on_solana = self.terms is not None and is_solana(self.terms.chain)
        return machine.hold_ends_at(
            self.stage, asked_at=self.asked_at, payment_expires_at=self.payment_expires_at, on_solana=on_solana
        )

    @property
    def agreed(self) -> Terms:
        """For a purchase that has got as far as paying."""
        if self.terms is None:
            raise AssertionError(f"{self.id} has no payment terms")
        return self.terms

    @property
    def paid(self) -> dict[str, Any]:
        if self.money != "spent":
            return {"amount": "0", "currency": self.intent.currency}
        terms = self.terms.as_dict() if self.terms else {}
        return {"currency": self.intent.currency, **terms, "amount": amount_text(self.amount)}

    def can(self, event: Event) -> bool:
        return machine.allows(self.stage, event)

    def problem(self) -> PairwardenError | None:
        return None if self.error is None else PairwardenError.from_dict(self.error)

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
                "problem": self.error,
                "created_at": time_text(self.created_at),
                "updated_at": time_text(self.updated_at),
            }
        )
