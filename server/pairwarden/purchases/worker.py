"""Runs a purchase's steps under its lease, with a few quick retries."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.http import is_transient, with_retries
from pairwarden.purchases import records, setbacks
from pairwarden.purchases.attempt import Attempt, ClaimedByAnother
from pairwarden.purchases.machine import Event, Stage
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
                await _take_a_turn(seller, attempt)
                return attempt.purchase
        except LeaseLost:
            logger.warning("this process stalled, and another has taken over purchase %s", purchase_id)
            admitted = None


async def _read(context: AgentContext, purchase_id: str) -> Purchase:
    return await context.store.read(lambda tx: records.get(tx, purchase_id))


async def _take_a_turn(seller: Seller, attempt: Attempt) -> None:
    if attempt.purchase.state == "waiting":
        return await setbacks.keep_waiting(attempt)
    await setbacks.review_expiry(attempt)
    goes_on = not attempt.purchase.finished
    while goes_on:
        try:
            await _advance_with_retries(seller, attempt)
        except StoreUnavailable:
            raise  # nothing can be recorded; the row stays due, and is taken up again
        except PairwardenError as error:
            goes_on = await setbacks.record(attempt, error)
        except Exception:
            logger.exception("purchase %s crashed", attempt.purchase.id)
            goes_on = await setbacks.record(attempt, PairwardenError("INTERNAL_ERROR"))
        else:
            return await setbacks.close(attempt) if attempt.purchase.can(Event.FINISH) else None
    return None


async def _advance_with_retries(seller: Seller, attempt: Attempt) -> None:
    """Safe to repeat, because `advance` reads the remote state before it sends anything again."""
    if attempt.purchase.stage is Stage.OPEN and not attempt.still_wanted:
        raise PairwardenError("PURCHASE_ABANDONED", "This was interrupted before paying, too long ago to go on.")
    await with_retries(
        lambda: _advance(seller, attempt),
        attempts=ATTEMPTS,
        on=lambda error: not attempt.purchase.finished and is_transient(error),
    )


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
