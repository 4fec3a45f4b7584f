"""What to do next with a purchase: one pure function of its stage, its payment's status, the failure and the time."""

from enum import Enum

from pairwarden.errors import NeverSent, PairwardenError, ReplyLost
from pairwarden.payments.payment import MAX_PAUSES, Payment
from pairwarden.payments.status import PaymentStatus, Witness
from pairwarden.purchases.machine import OWNER_PAYS_WITHIN_SECONDS, WANTED_SECONDS, Stage
from pairwarden.purchases.purchase import Purchase

MAX_SIGNATURES = 3
CALLER_WAITS_SECONDS = 60


class Action(Enum):
    ADVANCE = "run the seller's steps"
    SIGN_AGAIN = "go back to open, since its payment expired unused while the caller waits"
    POSTPONE = "try again later, and tell the caller nothing new"
    REPORT = "try again later, and tell the caller of the doubt"
    WAIT_FOR_OWNER = "tell the caller what the owner must do"
    STOP_WAITING = "drop it, since the owner did not pay in time"
    DROP = "drop it with the failure"
    ABANDON = "drop it, since nobody waits for it any more"
    VOID = "end it, since its payment moved nothing"
    WRITE_OFF = "end it with a payment that nobody can trace"
    WRITE_OFF_RESTORED = "end it as perhaps paid, since the copy that its backup came from may have signed again"
    CONFIRM_LOSS = "say that what was written off has turned out paid"
    FINISH = "close it, with its result"
    REST = "nothing"


def next_action(purchase: Purchase, failure: PairwardenError | None, now: float) -> Action:
    """`failure` is what the seller's steps have just raised, if they have run."""
    idle, status = now - purchase.asked_at, purchase.payment_status
    match purchase.stage:
        case Stage.OPEN if failure is not None:
            return Action.DROP
        case Stage.OPEN:
            return Action.ADVANCE if idle <= WANTED_SECONDS else Action.ABANDON
        case Stage.COMMITTED:
            return _when_committed(purchase, failure, idle)
        case Stage.DELIVERED if failure is None:
            return Action.ADVANCE
        case Stage.DELIVERED if failure is not None:  # only closing failed, and the result stands
            is_passing = failure.retry == "later" or failure.code == "FROZEN"
            return Action.POSTPONE if is_passing and purchase.rounds < MAX_PAUSES else Action.FINISH
        case Stage.LOST if is_written_off(purchase) and status is not None and not status.is_unresolved:
            return Action.VOID if status.moved_nothing else Action.CONFIRM_LOSS
    return Action.REST


def is_written_off(purchase: Purchase) -> bool:
    return purchase.stage is Stage.LOST and purchase.failure is not None and purchase.failure.code == "PAYMENT_EXPIRED"


def _when_committed(purchase: Purchase, failure: PairwardenError | None, idle: float) -> Action:
    payment, status = purchase.payment, purchase.payment_status
    # A device may have acted on the request that carried the payment, cashed or not.
    if payment and payment.status.moved_nothing and (payment.method.is_transfer or not purchase.intent.physical):
        if purchase.restored_at is not None and payment.witness is Witness.CHAIN:
            return Action.WRITE_OFF_RESTORED
        return Action.SIGN_AGAIN if _may_sign_again(purchase, payment, failure, idle) else Action.VOID
    if status is PaymentStatus.REQUESTED and idle > OWNER_PAYS_WITHIN_SECONDS:
        return Action.STOP_WAITING
    if failure is None:
        return Action.WAIT_FOR_OWNER if purchase.state == "waiting" else Action.ADVANCE
    if failure.code == "PAYMENT_ACTION_REQUIRED":
        return Action.WAIT_FOR_OWNER
    if status is PaymentStatus.REQUESTED:
        return Action.POSTPONE
    if payment and status is PaymentStatus.PRESUMED:
        # Whether the seller kept the result, or the chain saw the payment, may yet be learned from one that was silent.
        is_silent = isinstance(failure, NeverSent | ReplyLost) or failure.code == "FROZEN"
        if purchase.rounds >= MAX_PAUSES or not (is_silent or payment.check_at is not None):
            return Action.WRITE_OFF
    # The problem that it has will outlast a freeze.
    return Action.POSTPONE if failure.code == "FROZEN" and purchase.failure is not None else Action.REPORT


def _may_sign_again(purchase: Purchase, payment: Payment, failure: PairwardenError | None, idle: float) -> bool:
    """Not behind the back of a caller that was told of a failure, since it may have bought elsewhere."""
    if payment.status is not PaymentStatus.EXPIRED or not payment.method.is_short_lived:
        return False
    is_refused = any(each and each.retry in ("after_change", "never") for each in (failure, purchase.failure))
    is_awaited = idle <= (WANTED_SECONDS if purchase.failure is None else CALLER_WAITS_SECONDS)
    is_stopped = payment.method.is_transfer and payment.send_until is None  # the owner has cancelled it
    return is_awaited and not (is_refused or is_stopped) and len(purchase.payments) < MAX_SIGNATURES
