"""Runs a purchase's steps under its lease, and decides what a failure means for it."""

import logging
from collections.abc import Callable

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import NeverSent, PairwardenError, ReplyLost, StoreUnavailable
from pairwarden.http import retry_wait
from pairwarden.payments.witness import fate_of
from pairwarden.payments.x402 import Authorization
from pairwarden.purchases import records, settlement
from pairwarden.purchases.attempt import Attempt, Seller
from pairwarden.purchases.records import Purchase
from pairwarden.store import audit
from pairwarden.store.leases import LeaseLost
from pairwarden.store.transaction import Transaction

RETRY_PAUSES = (0.1, 0.5, 2.0)
MAX_ROUNDS = 30  # about a day of taking it up unasked, with pauses that double from 5 seconds to an hour

_OWNER_CAN_MEND = ("FROZEN", "INSUFFICIENT_FUNDS", "NOT_CONFIGURED", "KEYS_LOCKED", "AGENT_PAIRING_INACTIVE")

logger = logging.getLogger(__name__)


def lease_name(purchase_id: str) -> str:
    return f"purchase:{purchase_id}"


async def work_on(
    context: AgentContext, sellers: dict[str, Seller], purchase_id: str, on_step: Callable[[str], None]
) -> None:
    while True:
        try:
            return await _take_a_turn(context, sellers, purchase_id, on_step)
        except LeaseLost:
            logger.warning("this process stalled, and another has taken over purchase %s", purchase_id)


async def _take_a_turn(
    context: AgentContext, sellers: dict[str, Seller], purchase_id: str, on_step: Callable[[str], None]
) -> None:
    async with context.leases.hold(lease_name(purchase_id)) as lease:
        purchase = await context.store.read(lambda tx: records.get(tx, purchase_id))
        if purchase.finished or purchase.state == "waiting":
            return
        seller = sellers[purchase.kind]
        attempt = Attempt(context, seller, lease, purchase, on_step)
        try:
            await _advance_with_retries(seller, attempt)
        except StoreUnavailable:
            raise  # nothing can be recorded; the row stays due, and is taken up again
        except PairwardenError as error:
            await _record_failure(attempt, error)
        except Exception:
            logger.exception("purchase %s crashed", purchase_id)
            await _record_failure(attempt, PairwardenError("INTERNAL_ERROR"))
        else:
            await attempt.write(settlement.finish, durable=False)


async def _advance_with_retries(seller: Seller, attempt: Attempt) -> None:
    """Safe to repeat, because `advance` reads the remote state before it sends anything again."""
    purchase = attempt.purchase
    if not (purchase.committed or purchase.outcome or attempt.still_wanted):
        raise PairwardenError("PURCHASE_ABANDONED", "This was interrupted before paying, too long ago to go on.")
    for pause in RETRY_PAUSES:
        try:
            return await seller.advance(attempt)
        except PairwardenError as error:
            if (asked := retry_wait(error)) is None or attempt.purchase.finished:
                raise
            logger.info("purchase %s will retry after: %s", purchase.id, error)
        await anyio.sleep(max(pause, asked))
    return await seller.advance(attempt)


async def _record_failure(attempt: Attempt, error: PairwardenError) -> None:
    purchase = attempt.purchase
    if purchase.finished:
        return
    if purchase.outcome is not None:
        # Only the closing step failed. The result stands, and a passing fault is tried again later.
        passing = error.retry == "later" or error.code == "FROZEN"
        await attempt.write(_postpone if passing and purchase.rounds < MAX_ROUNDS else settlement.finish)
    elif not purchase.committed:
        await attempt.write(
            lambda tx, now: settlement.fail(tx, settlement.release(tx, now, "failure"), error, closed=False)
        )
    elif error.code == "PAYMENT_ACTION_REQUIRED":
        error.charged = "yes" if purchase.money == "spent" else "no"
        await attempt.write(lambda tx, now: _report(tx, records.change(tx, now, resume_at=None), "waiting", error))
    else:
        await _record_doubt(attempt, error)


async def _record_doubt(attempt: Attempt, error: PairwardenError) -> None:
    payment = await attempt.payment()
    if isinstance(payment, Authorization) and attempt.purchase.money == "held":
        fate = await fate_of(attempt.context, payment)
        if fate == "lapsed" and not attempt.purchase.intent.physical:  # a device may have acted all the same
            lapsed = PairwardenError("PURCHASE_ABANDONED", "The chain confirms that the payment expired unused.")
            await attempt.write(
                lambda tx, now: settlement.fail(tx, settlement.release(tx, now, "chain"), lapsed, closed=True)
            )
            return
        if fate == "used":
            await attempt.paid("chain")
    doubt = _as_doubt(attempt.purchase, error)
    await attempt.write(lambda tx, now: _report(tx, _postpone(tx, now), "unknown", doubt))


def _as_doubt(purchase: Purchase, error: PairwardenError) -> PairwardenError:
    if error.charged == "unknown":  # the seller's steps knew of the doubt, and have advised on it
        error.charged = purchase.charged
        return error
    known = {
        "yes": "It is paid, and not yet delivered.",
        "unknown": "A payment may have been made, so its budget stays held.",
        "no": "The request may have had its effect.",
    }[purchase.charged]
    unanswered = isinstance(error, NeverSent | ReplyLost)
    first = f"{error.next_step} " if error.code in _OWNER_CAN_MEND else ""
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


def _postpone(tx: Transaction, purchase: Purchase) -> Purchase:
    resume_at = tx.now + min(5 * 2**purchase.rounds, records.LONGEST_PAUSE) if purchase.rounds < MAX_ROUNDS else None
    return records.change(tx, purchase, state="running", rounds=purchase.rounds + 1, resume_at=resume_at)


def _report(tx: Transaction, purchase: Purchase, state: str, error: PairwardenError) -> Purchase:
    if (purchase.error or {}).get("message") != error.message:
        audit.record(tx, purchase.agent, f"purchase.{state}", purchase.id, code=error.code, charged=error.charged)
    return records.change(tx, purchase, state=state, error=error.as_dict())
