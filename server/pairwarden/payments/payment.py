"""The record of one payment, and what a look at the chain does to it. There is no I/O.

- A submitted payment is freed only by a finalized block, or by the owner where no proof can be had.
- It is checked on a schedule of its own, also after what it paid for has ended.
"""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from enum import StrEnum
from typing import Any

from pairwarden.payments.status import TRANSITIONS, Doubt, ImpossibleTransition, PaymentStatus, StatusCheck, Witness
from pairwarden.payments.terms import Terms
from pairwarden.text import amount_text, quoted, without_none

EXPIRY_MARGIN_SECONDS = 60
NODE_RECOVERS_SECONDS = 24 * 3600  # how long a node gets to say what became of an expired payment
LAST_TRY_SECONDS = 20  # kept free at the end of a signature's life
FIRST_PAUSE, LONGEST_PAUSE = 5, 3600
MAX_PAUSES = 30  # about a day in all


class Purpose(StrEnum):
    PURCHASE = "purchase"
    WITHDRAWAL = "withdrawal"
    CANCELLATION = "cancellation"


class MethodName(StrEnum):
    """As stored. The flow asks these what a method can do, and never which one it is."""

    EVM_X402 = "x402"
    EVM_TRANSFER = "transfer"
    SOLANA_X402 = "solana x402"
    SOLANA_TRANSFER = "solana transfer"
    BY_HAND = "by hand"
    CREDITS = "credits"

    @property
    def is_transfer(self) -> bool:
        """We send it to the chain ourselves. Any other payment that we sign travels with its request."""
        return self in (MethodName.EVM_TRANSFER, MethodName.SOLANA_TRANSFER)

    @property
    def is_short_lived(self) -> bool:
        """It expires within a minute or so, which is soon enough to wait for, and to sign again."""
        return self in (MethodName.SOLANA_X402, MethodName.SOLANA_TRANSFER)

    @property
    def trusts_seller(self) -> bool:
        """Whether a seller's success settles it. On Solana, x402's own facilitator reports failures as settled."""
        return not self.is_transfer and self is not MethodName.SOLANA_X402

    @property
    def can_be_checked(self) -> bool:
        return self not in (MethodName.BY_HAND, MethodName.CREDITS)


@dataclass(frozen=True)
class Payment:
    id: str
    agent: str
    purpose: Purpose
    subject: str  # the id of its purchase or withdrawal, or of the payment that it cancels
    number: int  # among the payments of its subject, from 1
    method: MethodName
    terms: Terms  # whose amount is what it is allowed to take
    status: PaymentStatus
    created_at: float
    witness: Witness | None = None
    superseded: bool = False  # it moved nothing, and its subject has gone on without it
    amount_taken: Decimal | None = None  # from its first settling on, through any reorganisation
    payer: str | None = None
    account: str | None = None  # the chain and wallet whose nonce it has
    nonce: int | None = None
    sealed: bytes | None = field(default=None, repr=False)
    expires_at: float | None = None  # by our clock
    transaction: str | None = None  # or the reference of a payment by hand
    refund_transaction: str | None = None
    block: int | None = None  # in which it was seen mined
    replaced_by: str | None = None
    broadcasts: int = 0  # how often its bytes may have reached a node
    send_until: float | None = None  # until then it is sent again unasked
    problem: str | None = None
    check_at: float | None = None
    checks: int = 0

    @property
    def amount(self) -> Decimal:
        return self.terms.amount if self.amount_taken is None else self.amount_taken

    def as_dict(self) -> dict[str, Any]:
        transactions = {"transaction": self.transaction, "refund_transaction": self.refund_transaction}
        return self.terms.as_dict() | {"amount": amount_text(self.amount)} | without_none(transactions)

    def moved(self, status: PaymentStatus, witness: Witness, transaction: str | None = None) -> "Payment":
        if status not in TRANSITIONS[self.status]:
            raise ImpossibleTransition(f"a payment that is {self.status} cannot become {status}")
        moved = replace(self, status=status, witness=witness, problem=None, checks=0)
        if status is PaymentStatus.REFUNDED:
            return replace(moved, refund_transaction=quoted(transaction, 200), check_at=None)
        moved = replace(moved, transaction=quoted(transaction, 200) or self.transaction)
        if status is PaymentStatus.SETTLED:
            return replace(moved, amount_taken=self.amount)
        return replace(moved, check_at=None) if status.moved_nothing else moved

    def after_check(self, check: StatusCheck, now: float) -> "Payment":
        if not (self.status.is_unresolved or self.status is PaymentStatus.SETTLED):
            return replace(self, check_at=None)
        known = replace(self, payer=self.payer or check.payer, replaced_by=check.replaced_by or self.replaced_by)
        if isinstance(check.result, Doubt):
            return known._in_doubt(check, now)
        if known.status is PaymentStatus.SETTLED:
            known = known.moved(PaymentStatus.SUBMITTED, Witness.CHAIN)
        # What a seller named for a payment that moved nothing was never its transaction.
        named = known.transaction if check.result is PaymentStatus.SETTLED else None
        proven = replace(known, transaction=named, block=check.block).moved(
            check.result, Witness.CHAIN, check.transaction
        )
        if check.is_final:
            return replace(proven, check_at=None)
        return replace(proven, checks=self.checks if self.status is PaymentStatus.SETTLED else 0)._checked_again(now)

    def _in_doubt(self, check: StatusCheck, now: float) -> "Payment":
        payment, has_node = (
            replace(self, transaction=self.transaction or check.transaction),
            check.result is not Doubt.NO_NODE,
        )
        is_unmined = self.nonce is not None and check.result in (Doubt.UNUSED, Doubt.UNSENT, Doubt.NOT_FINAL)
        ends_at = self.expires_at and self.expires_at + (NODE_RECOVERS_SECONDS if has_node else EXPIRY_MARGIN_SECONDS)
        if self.status is PaymentStatus.SETTLED and is_unmined:
            payment = payment.moved(PaymentStatus.SUBMITTED, Witness.CHAIN)
        elif self.status is PaymentStatus.SUBMITTED and ends_at and now > ends_at:
            payment = payment.moved(PaymentStatus.PRESUMED, Witness.CLOCK)
        # Why the node refused the bytes stays true for as long as it lacks them.
        payment = replace(payment, problem=check.why or (self.problem if check.result is Doubt.UNSENT else None))
        if payment.status is not PaymentStatus.SUBMITTED and not (has_node and payment.checks < MAX_PAUSES):
            return replace(payment, check_at=None)
        return payment._checked_again(now)

    def _checked_again(self, now: float) -> "Payment":
        at = now + pause_after(self.checks)
        for margin in (EXPIRY_MARGIN_SECONDS, NODE_RECOVERS_SECONDS):
            if self.expires_at is not None and now <= self.expires_at + margin:
                at = min(at, self.expires_at + margin + 1)
        return replace(self, check_at=at, checks=min(self.checks + 1, MAX_PAUSES))


def pause_after(earlier_pauses: int) -> float:
    return min(FIRST_PAUSE << earlier_pauses, LONGEST_PAUSE)
