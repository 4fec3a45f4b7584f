"""Which earlier purchase a call repeats, and what a replay says of itself."""

from typing import Any

from pairwarden.errors import PairwardenError
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.machine import WANTED_SECONDS, Event, Stage
from pairwarden.purchases.purchase import Purchase
from pairwarden.purchases.records import Earlier
from pairwarden.text import time_text

DAY = 24 * 3600
BUY_AGAIN = "To buy again, use a new idempotency_key."

_UNITS = ((DAY, "day"), (3600, "hour"), (60, "minute"), (1, "second"))


def same_purchase(earlier: Earlier, intent: Intent, now: float, repeat_window: float | None) -> Purchase | None:
    named = earlier.named
    if named is not None and not named.came_to_nothing:
        if named.fingerprint != intent.fingerprint:
            raise PairwardenError("IDEMPOTENCY_CONFLICT", details={"purchase_id": named.id})
        if intent.idempotency_key or intent.quote_id or _is_recent_payment(named, now, repeat_window):
            return named
    if intent.idempotency_key is not None:
        return None
    return next((purchase for purchase in earlier.uncollected if _is_still_awaited(purchase, now)), None)


def reopenable(earlier: Earlier, intent: Intent, now: float) -> Purchase | None:
    """An order cannot be cancelled, so trying again goes on with the unpaid one instead of adding another."""
    if intent.machine_id is None:
        return None
    for purchase in (earlier.named, earlier.interrupted):
        if purchase is None or not purchase.can(Event.REOPEN):
            continue
        was = purchase.intent
        if (was.fingerprint, was.idempotency_key) != (intent.fingerprint, intent.idempotency_key):
            continue
        # Under another quote, only an order that nothing was wrong with: its terms may be what failed.
        still_good = purchase.interrupted and was.price == intent.price and now < purchase.updated_at + DAY
        if was.quote_id == intent.quote_id or still_good:
            return purchase
    return None


def replay_notice(purchase: Purchase, now: float) -> dict[str, Any]:
    age = max(int(now - purchase.created_at), 0)
    size, unit = next((pair for pair in _UNITS if age >= pair[0]), _UNITS[-1])
    ago = f"{age // size} {unit}{'' if age // size == 1 else 's'} ago"
    nothing = "the device did not act a second time" if purchase.intent.physical else "nothing ran a second time"
    return {
        "replayed": True,
        "first_asked_at": time_text(purchase.created_at),
        "age_seconds": age,
        "note": f"This repeats a purchase from {ago}: nothing more was paid, and {nothing}. {BUY_AGAIN}",
    }


def _is_recent_payment(purchase: Purchase, now: float, repeat_window: float | None) -> bool:
    """For a call with neither key nor quote. Its host may have dropped the answer."""
    if purchase.stage is Stage.WRITTEN_OFF:
        return now < purchase.updated_at + DAY
    if not repeat_window or purchase.intent.physical or purchase.money != "spent":
        return False
    return now < purchase.updated_at + repeat_window


def _is_still_awaited(purchase: Purchase, now: float) -> bool:
    """Much later, the same request is a new wish: yesterday's open door is no answer to it."""
    if purchase.finished or purchase.outcome is not None:
        return now < purchase.updated_at + (WANTED_SECONDS if purchase.intent.physical else DAY)
    return purchase.stage is not Stage.ACTING or now < purchase.asked_at + DAY
