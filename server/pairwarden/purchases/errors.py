"""What a caller is told of a purchase that has ended without a result, or is stuck."""

from dataclasses import replace

from pairwarden.errors import Advice, Failure, InDoubt, NeverSent, PairwardenError, ReplyLost
from pairwarden.payments.errors import cancel_command
from pairwarden.payments.payment import Payment
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck
from pairwarden.purchases.purchase import Purchase
from pairwarden.text import amount_text, time_text

_OWNER_CAN_FIX = ("FROZEN", "INSUFFICIENT_FUNDS", "NOT_CONFIGURED", "KEYS_LOCKED", "AGENT_PAIRING_INACTIVE")
_KNOWN_OF_THE_MONEY = {
    "spent": "It is paid, and not yet delivered.",
    "held": "A payment may have been made, so its budget stays held.",
    "presumed": "Its payment has expired, and counts as spent since it may have been cashed.",
}
_HOW_UNUSED = {
    PaymentStatus.EXPIRED: "expired unused",
    PaymentStatus.FAILED: "failed, and moved no tokens",
    PaymentStatus.REPLACED: "was replaced by another transaction of the wallet, and moved no tokens",
}


def doubt(purchase: Purchase, error: PairwardenError) -> PairwardenError:
    payment, is_unanswered, why = purchase.payment, isinstance(error, NeverSent | ReplyLost), ""
    way_out = f"settles it with `pairwarden orders resolve {purchase.id}`"
    if payment is not None and payment.status.is_unresolved:
        if payment.problem and payment.problem not in error.message:
            why = f" Until the chain shows whether it was paid, it is not signed again. {payment.problem}"
        if payment.nonce is not None:
            way_out = f"cancels its transfer with {cancel_command(payment)}"
    if isinstance(error, InDoubt):
        return replace(Failure.of(error), message=error.message + why).as_error()
    message = f"{error.message} {_KNOWN_OF_THE_MONEY.get(purchase.money, 'The request may have had its effect.')}{why}"
    causes = {"retry_after_seconds", "firewall", "clock_skew_seconds"}
    has_own_advice = error.code in _OWNER_CAN_FIX or error.details.keys() & causes
    first = f"{error.next_step} " if has_own_advice else ""
    advice = Advice(
        "after_owner" if error.retry == "after_owner" else "later",
        message,
        f"{first}Do not buy it again. Repeating the same call resumes this purchase and never pays twice. "
        f"If it stays like this, the owner {way_out}.",
    )
    details = error.details | ({"cause_code": error.code} if is_unanswered else {})
    return PairwardenError("OUTCOME_UNKNOWN" if is_unanswered else error.code, advice=advice, details=details)


def not_mined(payment: Payment, check: StatusCheck) -> PairwardenError:
    state = "has not been mined yet"
    if check.result is Doubt.NOT_FINAL:
        state = "has moved nothing, by a block that is not final yet"
    if isinstance(check.result, PaymentStatus):
        state = _HOW_UNUSED.get(check.result, "was cancelled")
    message = f"The transfer on {payment.terms.chain} {state}. {check.why or ''}".strip()
    return PairwardenError("OUTCOME_UNKNOWN", message, details={"transaction_hash": payment.transaction})


def moved_nothing(payment: Payment) -> PairwardenError:
    details = {"transaction_hash": payment.transaction}
    if payment.method.is_transfer and payment.status is PaymentStatus.FAILED:
        message = "The transfer failed on chain. It cost gas, and no tokens moved."
        return PairwardenError(
            "ORDER_FAILED", message, next_step="Ask the owner to check the wallet and the token.", details=details
        )
    if payment.status is PaymentStatus.CANCELLED:
        next_step = "Ask the owner whether it is still wanted before you make the call again."
        return PairwardenError(
            "PURCHASE_ABANDONED", "The owner cancelled its transfer.", next_step=next_step, details=details
        )
    message = f"The {payment.witness} confirms that the payment {_HOW_UNUSED[payment.status]}."
    return PairwardenError("PURCHASE_ABANDONED", message, details=details)


def expired(purchase: Purchase, payment: Payment, last: PairwardenError) -> PairwardenError:
    first = purchase.problem() or last
    expiry, amount = time_text(payment.expires_at or purchase.updated_at), amount_text(purchase.amount)
    return PairwardenError(
        "PAYMENT_EXPIRED",
        f"The signed payment expired at {expiry}, and no result came. No node could say whether the seller cashed "
        f"it before then, so {amount} USD counts as if spent at that time.",
        next_step="To buy it now, call again with a new idempotency_key. If the wallet's history shows no payment, "
        f"the owner can free that budget with `pairwarden orders resolve {purchase.id} --unpaid`.",
        details={"expired_at": expiry, "cause_code": first.details.get("cause_code", first.code)},
    )


def paid_and_lost(witness: str) -> PairwardenError:
    return PairwardenError("RESULT_LOST", f"The {witness} confirmed that this went through. Its result never came.")


def not_paid_in_time(purchase: Purchase) -> PairwardenError:
    return PairwardenError(
        "PURCHASE_ABANDONED",
        "The owner did not pay in time, so the budget is free again.",
        next_step="Make the call again if it is still wanted. An owner who has paid after all runs "
        f"`pairwarden orders pay {purchase.id} REFERENCE`.",
        retry="after_owner",
    )


def overtaken(purchase: Purchase) -> PairwardenError:
    """For one that was open in a backup. With money held, it is written off like a payment that nobody can trace."""
    resolve = f" The owner can settle it with `pairwarden orders resolve {purchase.id}`." if purchase.amount else ""
    return PairwardenError(
        "PAYMENT_EXPIRED" if purchase.amount else "RESULT_LOST",
        "A backup was restored from before this purchase ended. It may have gone through since.",
        next_step=f"Ask the user whether it did. To buy it again, call with a new idempotency_key.{resolve}",
        retry="never",
    )


def declined() -> PairwardenError:
    return PairwardenError(
        "PURCHASE_ABANDONED",
        "The owner declined to pay for this order.",
        next_step="Tell the user, or choose something else. Order it again, with a new idempotency_key, only if "
        "the owner asks for that.",
        retry="never",
        details={"declined": True},
    )


def unconfirmed_notice(purchase: Purchase) -> dict[str, str]:
    """For a result whose payment nobody has confirmed."""
    if purchase.charged != "unknown":
        return {}
    return {
        "warning": "This was delivered, and its payment is not confirmed. It counts against the budget until the chain "
        "shows whether it was taken. Do not pay for it again."
    }
