"""What a failure, or the passing of time, means for a purchase."""

from dataclasses import replace

from pairwarden.errors import NeverSent, PairwardenError, ReplyLost
from pairwarden.payments.way import Fate, Finding
from pairwarden.purchases import records, transitions
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.machine import Event, Stage
from pairwarden.purchases.purchase import Purchase
from pairwarden.store import audit
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, time_text

MAX_ROUNDS = 30  # about a day of taking it up unasked, with pauses that double from 5 seconds to an hour
MAX_SIGNATURES = 3
CALLER_WAITS_SECONDS = 60

_OWNER_CAN_FIX = ("FROZEN", "INSUFFICIENT_FUNDS", "NOT_CONFIGURED", "KEYS_LOCKED", "AGENT_PAIRING_INACTIVE")


async def record(attempt: Attempt, error: PairwardenError) -> bool:
    """Stores what the failure leaves. True if the purchase can go on at once, with a new payment."""
    purchase = attempt.purchase
    if purchase.finished:
        return False
    if purchase.stage is Stage.DELIVERED:
        # Only the closing step failed. The result stands, and a passing fault is tried again later.
        passing = error.retry == "later" or error.code == "FROZEN"
        await (attempt.write(_postpone) if passing and purchase.rounds < MAX_ROUNDS else close(attempt))
    elif purchase.stage is Stage.OPEN:
        await attempt.move(Event.FAIL, by="failure", error=error)
    elif error.code == "PAYMENT_ACTION_REQUIRED":
        await attempt.write(lambda tx, now: _wait_for_owner(tx, now, error))
    elif purchase.stage is Stage.AWAITING_OWNER:
        await attempt.write(_postpone)
    else:
        return await _record_doubt(attempt, error)
    return False


async def close(attempt: Attempt) -> None:
    """Ends a delivered purchase. Where a seller's success proves no payment, the chain has the last word."""
    payment = await attempt.payment()
    if payment is not None and not payment.trusts_seller and attempt.purchase.money == "spent":
        found = await attempt.finding(attempt.purchase.agreed.transaction)
        if found.fate.is_unused:
            return await attempt.move(Event.REFUND, by="chain")
        if found.fate in (Fate.OPEN, Fate.UNKNOWN) and attempt.purchase.rounds < MAX_ROUNDS:
            return await attempt.write(_postpone, durable=False)
        return await attempt.move(Event.FINISH, transaction=found.transaction, durable=False)
    return await attempt.move(Event.FINISH, durable=False)


async def keep_waiting(attempt: Attempt) -> None:
    if _hold_has_ended(attempt):
        error = PairwardenError(
            "PURCHASE_ABANDONED",
            "The owner did not pay in time, so the budget is free again.",
            next_step="Make the call again if it is still wanted. An owner who has paid after all runs "
            f"`pairwarden orders pay {attempt.purchase.id} REFERENCE`.",
            retry="after_owner",
        )
        await attempt.move(Event.STOP_WAITING, by="time", error=error)
    else:
        await attempt.write(_look_again_when_hold_ends, durable=False)


async def review_expiry(attempt: Attempt) -> None:
    """Comes before any request, so that a seller that hangs cannot keep the budget held."""
    if attempt.purchase.stage is Stage.SIGNED and _hold_has_ended(attempt):
        await _follow(attempt, await attempt.finding(), None)


async def _record_doubt(attempt: Attempt, error: PairwardenError) -> bool:
    found = Finding(Fate.UNKNOWN)
    if attempt.purchase.stage in (Stage.SIGNED, Stage.EXPIRED):
        await _follow(attempt, found := await attempt.finding(patient=error.code != "FROZEN"), error)
    purchase = attempt.purchase
    if purchase.finished or purchase.stage is Stage.OPEN:
        return not purchase.finished
    # Whether the seller kept the result, or the chain saw the payment, may yet be learned from one that was silent.
    may_learn_more = found.fate is not Fate.UNTRACEABLE or _is_unanswered(error) or error.code == "FROZEN"
    if purchase.stage is Stage.EXPIRED and not (may_learn_more and purchase.rounds < MAX_ROUNDS):
        await attempt.move(Event.WRITE_OFF, error=_expired(purchase, error))
    elif error.code == "FROZEN" and purchase.error is not None:
        # The problem that it has will outlast the freeze, so that one stays stored. Only the caller hears of this one.
        await attempt.write(_postpone)
        attempt.purchase = replace(attempt.purchase, error=_as_doubt(purchase, error).as_dict())
    else:
        doubt = _as_doubt(purchase, error)
        if found.why_unknown:
            doubt.message += (
                f" The chain cannot show whether it was paid, so it is not signed again. {found.why_unknown}"
            )
        await attempt.write(lambda tx, now: _report(tx, _postpone(tx, now), doubt))
    return False


async def _follow(attempt: Attempt, found: Finding, error: PairwardenError | None) -> None:
    """Moves a purchase whose payment is out, by what the chain says of it."""
    purchase = attempt.purchase
    if found.fate is Fate.USED:
        await attempt.paid("chain", found.transaction)
    elif found.fate.is_unused and purchase.intent.physical:
        await attempt.move(Event.ACT, by="chain")  # the device may have acted all the same
    elif found.fate is Fate.LAPSED and await _may_sign_again(attempt, error):
        await attempt.take_back()
    elif found.fate.is_unused:
        how = "expired unused" if found.fate is Fate.LAPSED else "failed, and moved no tokens"
        unused = PairwardenError("PURCHASE_ABANDONED", f"The chain confirms that the payment {how}.")
        await attempt.move(Event.CLEAR, by="chain", error=unused)
    elif purchase.stage is Stage.SIGNED and _hold_has_ended(attempt):
        await attempt.write(lambda tx, now: transitions.apply(tx, now, Event.EXPIRE, error=now.problem(), rounds=0))


async def _may_sign_again(attempt: Attempt, error: PairwardenError | None) -> bool:
    """Not behind the back of a caller that was told of a failure: it may have bought elsewhere."""
    purchase, payment = attempt.purchase, await attempt.payment()
    if payment is None or not payment.is_short_lived or purchase.stage is not Stage.SIGNED:
        return False
    awaited = purchase.error is None or attempt.context.clock() - purchase.asked_at <= CALLER_WAITS_SECONDS
    refused = error is not None and error.retry in ("after_change", "never")
    return awaited and attempt.still_wanted and not refused and purchase.signatures < MAX_SIGNATURES


def _hold_has_ended(attempt: Attempt) -> bool:
    ends_at = attempt.purchase.hold_ends_at
    return ends_at is not None and attempt.context.clock() > ends_at


def _is_unanswered(error: PairwardenError) -> bool:
    return isinstance(error, NeverSent | ReplyLost)


def _expired(purchase: Purchase, last: PairwardenError) -> PairwardenError:
    first = purchase.problem() or last
    expiry, amount = time_text(purchase.payment_expires_at or purchase.updated_at), amount_text(purchase.amount)
    return PairwardenError(
        "PAYMENT_EXPIRED",
        f"The signed payment expired at {expiry}, and no result came. No node could say whether the seller cashed "
        f"it before then, so {amount} USD counts as if spent at that time.",
        next_step="To buy it now, call again with a new idempotency_key. If the wallet's history shows no payment, "
        f"the owner can free that budget with `pairwarden orders resolve {purchase.id} --unpaid`.",
        details={"expired_at": expiry, "cause_code": first.details.get("cause_code", first.code)},
    )


def _as_doubt(purchase: Purchase, error: PairwardenError) -> PairwardenError:
    if error.charged == "unknown":  # the seller's steps knew of the doubt, and have advised on it
        error.charged = purchase.charged
        return error
    known = {
        "spent": "It is paid, and not yet delivered.",
        "held": "A payment may have been made, so its budget stays held.",
        "presumed": "Its payment has expired, and counts as spent since it may have been cashed.",
    }.get(purchase.money, "The request may have had its effect.")
    unanswered = _is_unanswered(error)
    first = f"{error.next_step} " if error.code in _OWNER_CAN_FIX else ""
    return PairwardenError.from_dict(
        {
            "code": "OUTCOME_UNKNOWN" if unanswered else error.code,
            "message": f"{error.message} {known}",
            "next_step": f"{first}Do not buy it again. Repeating the same call resumes this purchase and never pays "
            f"twice. If it stays like this, the owner settles it with `pairwarden orders resolve {purchase.id}`.",
            "retry": "after_owner" if error.retry == "after_owner" else "later",
            "charged": purchase.charged,
            "details": error.details | ({"cause_code": error.code} if unanswered else {}),
        }
    )


def _wait_for_owner(tx: Transaction, purchase: Purchase, error: PairwardenError) -> Purchase:
    if purchase.stage is Stage.PAID:
        purchase = transitions.apply(tx, purchase, Event.REJECT_REFERENCE)
    error.charged = purchase.charged
    return _report(tx, _look_again_when_hold_ends(tx, purchase), error)


def _look_again_when_hold_ends(tx: Transaction, purchase: Purchase) -> Purchase:
    return records.change(tx, purchase, resume_at=_when_hold_ends(tx, purchase))


def _when_hold_ends(tx: Transaction, purchase: Purchase) -> float | None:
    if (ends_at := purchase.hold_ends_at) is None:
        return None
    return min(max(ends_at, tx.now) + 1, tx.now + records.LONGEST_PAUSE)


def _postpone(tx: Transaction, purchase: Purchase) -> Purchase:
    retry_at = tx.now + min(5 * 2**purchase.rounds, records.LONGEST_PAUSE) if purchase.rounds < MAX_ROUNDS else None
    times = [time for time in (retry_at, _when_hold_ends(tx, purchase)) if time is not None]
    return records.change(tx, purchase, rounds=min(purchase.rounds + 1, MAX_ROUNDS), resume_at=min(times, default=None))


def _report(tx: Transaction, purchase: Purchase, error: PairwardenError) -> Purchase:
    earlier = purchase.problem()
    purchase = records.change(tx, purchase, error=error.as_dict())
    if earlier is None or earlier.message != error.message:
        event = f"purchase.{purchase.state}"
        audit.record(tx, purchase.agent, event, purchase.id, code=error.code, charged=error.charged)
    return purchase
