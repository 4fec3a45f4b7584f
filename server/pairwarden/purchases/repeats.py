"""Which earlier purchase a call repeats, and what a replay says of itself."""

from typing import Any

from pairwarden.errors import PairwardenError
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.machine import WANTED_SECONDS, Stage
from pairwarden.purchases.next_action import is_written_off
from pairwarden.purchases.purchase import Purchase
from pairwarden.purchases.records import Earlier, add_keys
from pairwarden.store.transaction import Transaction
from pairwarden.text import time_text

DAY = 24 * 3600
QUOTE_SECONDS = 5 * 60
UNPAID_ORDER_SECONDS = 7 * DAY
BAD_TERMS_SECONDS = 10 * 60
BUY_AGAIN = "To buy again, use a new idempotency_key."

_UNITS = ((DAY, "day"), (3600, "hour"), (60, "minute"), (1, "second"))


def same_purchase(earlier: Earlier, intent: Intent, now: float, repeat_window: float | None) -> Purchase | None:
    named = earlier.named
    if named is not None and intent.idempotency_key not in (None, named.intent.idempotency_key):
        named = None  # it came to nothing under this key, and its order has since been bought under another
    if repeat_window is None and intent.machine_id is not None and intent.quote_id is None:
        repeat_window = QUOTE_SECONDS  # so that an order by service id repeats as one by quote does
    if named is not None and (named.declined or not named.came_to_nothing):
        if named.fingerprint != intent.fingerprint:
            raise PairwardenError("IDEMPOTENCY_CONFLICT", details={"purchase_id": named.id})
        if intent.idempotency_key or intent.quote_id or _is_recent_payment(named, now, repeat_window):
            return named
    if intent.idempotency_key is not None:
        return None
    if earlier.latest is not None and _is_recent_payment(earlier.latest, now, repeat_window):
        return earlier.latest
    return next((purchase for purchase in earlier.uncollected if _is_still_awaited(purchase, now)), None)


def reopenable(earlier: Earlier, intent: Intent, now: float) -> Purchase | None:
    """An order cannot be cancelled, so trying again goes on with the unpaid one instead of adding another."""
    if intent.machine_id is None:
        return None
    for purchase in (earlier.named, earlier.interrupted):
        if purchase is None or purchase.stage is not Stage.DROPPED or purchase.fingerprint != intent.fingerprint:
            continue
        was = purchase.intent
        same_key = was.idempotency_key == intent.idempotency_key
        if same_key and was.quote_id is not None and was.quote_id == intent.quote_id:
            return purchase
        if purchase.remote_id is not None and purchase.lapsed_request is None:
            if now < purchase.created_at + _order_is_good_for(purchase):
                return purchase
        elif same_key and purchase.interrupted and now < purchase.updated_at + DAY:
            return purchase  # its order may exist unseen, or the owner may yet pay it
    return None


def offer_order_for_reuse(tx: Transaction, purchase: Purchase) -> Purchase:
    """Lets the next call for the same thing find this purchase's order, should it end unpaid."""
    add_keys(tx, purchase, purchase.intent.interrupted_key)
    return purchase


def _order_is_good_for(purchase: Purchase) -> float:
    """A market may never change an order's terms. So those that we could not pay are tried again only briefly."""
    if (problem := purchase.problem()) is None or problem.code in ("QUOTE_EXPIRED", "ORDER_CLOSED", "NOT_FOUND"):
        return 0
    is_rise = problem.code == "PRICE_CHANGED" and problem.details.get("alternatives")
    has_bad_terms = problem.code in ("PRICE_CHANGED", "UNSUPPORTED_PAYMENT", "ORDER_FAILED") and not is_rise
    return BAD_TERMS_SECONDS if has_bad_terms else UNPAID_ORDER_SECONDS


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
    """For a call with no key, and no quote that it has used before. Its host may have dropped the answer."""
    if is_written_off(purchase):
        return now < purchase.updated_at + DAY
    if (
        not repeat_window
        or purchase.intent.physical
        or purchase.charged == "no"
        or not (purchase.outcome or purchase.money == "spent")
    ):
        return False
    return now < purchase.updated_at + repeat_window


def _is_still_awaited(purchase: Purchase, now: float) -> bool:
    """A request with no key is replayed for a day; a device action for 15 minutes."""
    if purchase.finished or purchase.outcome is not None:
        return now < purchase.updated_at + (WANTED_SECONDS if purchase.intent.physical else DAY)
    is_free_action = purchase.committed and purchase.money in ("none", "released")
    return not is_free_action or now < purchase.asked_at + DAY
