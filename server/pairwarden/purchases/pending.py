"""What the model is told of a purchase that has no result yet."""

from typing import Any

from pairwarden import current_call
from pairwarden.purchases import records
from pairwarden.purchases.purchase import Purchase
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text

_NAMING = ("purchase_id", "seller_id", "operation", "state")


def pending(purchase: Purchase, call: str) -> dict[str, Any]:
    """`call` is the one that follows it."""
    next_step = (
        f"{_money_so_far(purchase)} The service is slow, or waits for a person. "
        f"Keep calling {call} until it is no longer pending; do not buy it again."
    )
    if current_call.terms().ends_with_host:
        next_step += " Do not stop before that: the server has to stay running, or the result may be lost."
    fields: dict[str, Any] = {"status": "pending", "charged": purchase.charged, "next_step": next_step}
    if purchase.payment is not None and purchase.charged != "no":
        fields["paid"] = purchase.payment.as_dict() | ({} if purchase.charged == "yes" else {"confirmed": False})
    return fields


def unanswered(tx: Transaction, agent: str, purchase_ids: list[str]) -> list[dict[str, Any]]:
    """For purchases whose call the host gave up on. Those that came to nothing are left out."""
    found = (records.find(tx, agent, purchase_id) for purchase_id in purchase_ids)
    return [_unanswered(purchase) for purchase in found if purchase is not None and not purchase.came_to_nothing]


def _unanswered(purchase: Purchase) -> dict[str, Any]:
    about = {name: value for name, value in purchase.summary().items() if name in _NAMING}
    call = "get_order with order_id" if purchase.intent.machine_id else "get_call with call_id"
    next_step = (
        f"Your host gave up on an earlier call, and its purchase went on. {_money_so_far(purchase)} "
        f"Call {call} {purchase.id} for its result; do not buy it again."
    )
    return about | {"charged": purchase.charged, "next_step": next_step}


def _money_so_far(purchase: Purchase) -> str:
    if purchase.charged == "no":
        return "Nothing has been paid so far."
    credits = purchase.terms and purchase.terms.credits
    amount = f"{credits} credits" if credits else f"{amount_text(purchase.amount)} {purchase.intent.currency}"
    return f"You have paid {amount}." if purchase.charged == "yes" else f"A payment of {amount} has been sent."
