"""Does what `next_action` says, under the purchase's lease, until the purchase rests."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from pairwarden.context import AgentContext
from pairwarden.errors import Failure, PairwardenError, StoreUnavailable
from pairwarden.http import is_transient, with_retries
from pairwarden.purchases import errors, records, recovery
from pairwarden.purchases.attempt import Attempt, ClaimedByAnother
from pairwarden.purchases.machine import Event, Stage
from pairwarden.purchases.next_action import Action, next_action
from pairwarden.purchases.purchase import Purchase
from pairwarden.purchases.seller import Seller
from pairwarden.store.leases import Lease, LeaseLost

ATTEMPTS = 4

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Admitted:
    """A new purchase, with the lease that was taken in the same transaction."""

    purchase: Purchase
    lease: Lease


def lease_name(purchase_id: str) -> str:
    return f"purchase:{purchase_id}"


async def work_on(
    context: AgentContext,
    sellers: dict[str, Seller],
    purchase_id: str,
    on_step: Callable[[str], None],
    admitted: Admitted | None = None,
) -> Purchase:
    while True:
        try:
            async with context.leases.hold(lease_name(purchase_id), admitted.lease if admitted else None) as lease:
                purchase = admitted.purchase if admitted else await _read(context, purchase_id)
                seller = sellers[purchase.kind]
                attempt = Attempt(context, seller, lease, purchase, on_step, is_first=admitted is not None)
                return await _take_a_turn(seller, attempt)
        except LeaseLost:
            logger.warning("this process stalled, and another has taken over purchase %s", purchase_id)
            admitted = None


async def _read(context: AgentContext, purchase_id: str) -> Purchase:
    return await context.store.read(lambda tx: records.get(tx, purchase_id))


async def _take_a_turn(seller: Seller, attempt: Attempt) -> Purchase:
    """Gives the purchase as its caller is to see it."""
    payment, now = attempt.purchase.payment, attempt.context.clock
    if payment is not None and payment.check_at is not None and payment.check_at <= now():
        await attempt.check_payment()  # before any request, so that a seller that hangs cannot keep the budget held
    failure = None
    while (action := next_action(attempt.purchase, failure, now())) in (Action.ADVANCE, Action.SIGN_AGAIN):
        if action is Action.SIGN_AGAIN:
            await attempt.take_back()
        if (failure := await _advance_with_retries(seller, attempt)) is None:
            if attempt.purchase.stage is Stage.DELIVERED:
                await attempt.move(Event.FINISH, durable=False)
            return attempt.purchase
        if attempt.purchase.has_unresolved_payment and attempt.purchase.stage is Stage.COMMITTED:
            await attempt.check_payment(patient=failure.code != "FROZEN")
    if action is not Action.REST:
        is_news = failure is not None or action is not Action.WAIT_FOR_OWNER
        await attempt.write(lambda tx, purchase: recovery.carry_out(tx, purchase, action, failure), durable=is_news)
    if failure is not None and action is Action.POSTPONE and attempt.purchase.state == "unknown":
        return replace(attempt.purchase, failure=Failure.of(errors.doubt(attempt.purchase, failure)))
    return attempt.purchase


async def _advance_with_retries(seller: Seller, attempt: Attempt) -> PairwardenError | None:
    """Gives the failure. Safe to repeat, because `advance` reads the remote state before it sends anything again."""
    try:
        await with_retries(
            lambda: _advance(seller, attempt),
            attempts=ATTEMPTS,
            on=lambda error: not attempt.purchase.finished and is_transient(error),
        )
    except StoreUnavailable:
        raise  # nothing can be recorded; the row stays due, and is taken up again
    except PairwardenError as error:
        return error
    except Exception:
        logger.exception("purchase %s crashed", attempt.purchase.id)
        return PairwardenError("INTERNAL_ERROR")
    return None


async def _advance(seller: Seller, attempt: Attempt) -> None:
    try:
        try:
            await seller.advance(attempt)
        except Exception as error:
            # A failure that comes of working on another purchase's order is no failure of this one.
            if attempt.has_unsaved_claim and not isinstance(error, StoreUnavailable | ClaimedByAnother):
                await attempt.save()
            raise
    except ClaimedByAnother:
        attempt.forget_claim()
        raise
    finally:
        attempt.is_first = False
