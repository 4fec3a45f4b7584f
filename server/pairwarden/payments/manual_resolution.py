"""The owner's word on an unresolved payment. It counts only where the chain can give no proof."""

from dataclasses import replace

from pairwarden.errors import PairwardenError, Retry
from pairwarden.payments.errors import cancel_command
from pairwarden.payments.payment import Payment
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck, Witness
from pairwarden.text import time_text

RISK = "Nothing can prove that it is unpaid. If you say so and the money did leave, it may be paid a second time."

_ONLY_AS_PAID = "A running server goes on with it. If it stays unfinished, run the same command with --paid."
_WAIT = "Try again in a few minutes. A running server settles it by itself."


def rests_on_the_owner(check: StatusCheck) -> bool:
    return check.result in (Doubt.NO_NODE, Doubt.NO_PROOF)


def as_paid(payment: Payment, check: StatusCheck, now: float) -> Payment:
    """The chain is still asked afterwards, and has the last word."""
    payment = payment.after_check(check, now)
    if payment.status.moved_nothing:
        raise _refusal(payment, "The chain shows that this was not paid, and no longer can be.", "Settle it as unpaid.")
    if not payment.status.is_unresolved:
        return payment
    if payment.method.is_transfer and check.result in (Doubt.UNUSED, Doubt.UNSENT, Doubt.NOT_FINAL):
        next_step = f"Wait for it, or end it with {cancel_command(payment)}."
        raise _refusal(payment, "The chain shows that this transfer has not gone through so far.", next_step, "later")
    settled = payment.moved(PaymentStatus.SETTLED, Witness.OWNER)
    return replace(settled, check_at=None) if rests_on_the_owner(check) else settled


def as_unpaid(payment: Payment, check: StatusCheck, now: float) -> Payment:
    if payment.status.moved_nothing or (payment := payment.after_check(check, now)).status.moved_nothing:
        return payment
    if payment.status is PaymentStatus.SETTLED:
        raise _refusal(payment, "The chain shows that this was paid.", _ONLY_AS_PAID)
    if check.result is Doubt.NO_PROOF:
        return payment.moved(PaymentStatus.EXPIRED if payment.nonce is None else PaymentStatus.REPLACED, Witness.OWNER)
    if check.result is Doubt.NOT_FINAL:
        raise _refusal(payment, "A block shows that this moved nothing, but it is not final yet.", _WAIT, "later")
    if payment.method.is_transfer and (payment.expires_at is None or check.result is not Doubt.NO_NODE):
        raise _can_be_mined(payment, check)
    if payment.expires_at is not None and (now < payment.expires_at or check.result is Doubt.UNUSED):
        raise _can_be_cashed(payment, payment.expires_at, now)
    if check.result is not Doubt.NO_NODE:
        raise _refusal(payment, f"The chain cannot be asked just now. {check.why or ''}".strip(), _WAIT, "later")
    return payment.moved(PaymentStatus.FAILED if payment.expires_at is None else PaymentStatus.EXPIRED, Witness.OWNER)


def _can_be_mined(payment: Payment, check: StatusCheck) -> PairwardenError:
    why = "may be waiting to be mined: the node cannot be asked"
    if check.result is Doubt.UNUSED:
        why = "waits to be mined"
    elif check.result is Doubt.UNSENT:
        why = "can still be mined: this node does not have it, but another may"
    message = f"The transfer for {payment.subject} {why}. Settling it as unpaid could pay it twice."
    first = f"Set rpc_url for {payment.terms.chain} in config.toml. Then, to" if check.result is Doubt.NO_NODE else "To"
    return _refusal(payment, message, f"{first} end it, run {cancel_command(payment)}.", "later")


def _can_be_cashed(payment: Payment, expires_at: float, now: float) -> PairwardenError:
    until = f"until {time_text(expires_at)}" if now < expires_at else "as far as the chain's final blocks show"
    message = f"The seller can still cash the signed payment for {payment.subject}, {until}."
    error = _refusal(
        payment, message, "Resolve it after that, once the wallet's history shows whether it was cashed.", "later"
    )
    error.details["valid_until"] = time_text(expires_at)
    return error


def _refusal(payment: Payment, message: str, next_step: str, retry: Retry | None = None) -> PairwardenError:
    details = {"transaction_hash": payment.transaction}
    return PairwardenError("INVALID_ARGUMENTS", message, next_step=next_step, retry=retry, details=details)
