"""What is said of an order whose pairing ended before it was delivered."""

from pairwarden import notifications
from pairwarden.errors import PairwardenError
from pairwarden.market.refusals import refusal
from pairwarden.notifications import Notice, as_plain_text
from pairwarden.purchases.purchase import Purchase
from pairwarden.settings.model import Settings
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text

_CAUSE = "The pairing that made this order was revoked or replaced before its result came, and no other can fetch it."


def undeliverable() -> PairwardenError:
    """While nothing shows what became of its payment."""
    next_step = "Tell the user. Pairing again does not help this order."
    return refusal("AGENT_PAIRING_INACTIVE", _CAUSE, next_step=next_step, retry="after_owner")


def lost(purchase: Purchase) -> PairwardenError:
    effect = "It was paid." if purchase.costs else "It may have had its effect."
    refund = " Only the market's operator can refund it." if purchase.costs else ""
    return PairwardenError(
        "RESULT_LOST",
        f"{_CAUSE} {effect}",
        next_step=f"Tell the user.{refund} To buy it again on purpose, call pair, and use a new idempotency_key.",
        details={"cause_code": "AGENT_PAIRING_INACTIVE"},
    )


def tell_owner(tx: Transaction, settings: Settings, purchase: Purchase) -> Purchase:
    paid = f"{amount_text(purchase.amount)} USD was paid" if purchase.costs else "An action was sent"
    body = (
        f"{paid} to {as_plain_text(purchase.intent.seller_id)}. {_CAUSE} "
        f"`pairwarden orders show {purchase.id}` has what the market's operator needs to look into it."
    )
    notifications.post(tx, settings, Notice(f"orphan:{purchase.id}", "An order was not delivered", body))
    return purchase
