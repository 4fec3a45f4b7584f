"""What is said of an order whose pairing ended before it was delivered."""

from pairwarden import notifications
from pairwarden.errors import Advice, InDoubt, PairwardenError
from pairwarden.notifications import Notice, as_plain_text
from pairwarden.payments.errors import cancel_command
from pairwarden.purchases.purchase import Purchase
from pairwarden.settings.model import Settings
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text

_CAUSE = "The pairing that made this order was revoked or replaced before its result came, and no other can fetch it."
_ANEW = "To buy it again on purpose, call pair, and use a new idempotency_key."


def undeliverable(purchase: Purchase) -> PairwardenError:
    """While nothing shows what became of its payment."""
    payment, money = purchase.payment, "Its budget stays held until its payment expires, or is seen to be cashed."
    if payment is not None and payment.method.is_transfer:
        money = f"Its transfer is not sent again, and the owner can end it with {cancel_command(payment)}."
    return InDoubt("AGENT_PAIRING_INACTIVE", advice=Advice("never", f"{_CAUSE} {money}", f"Tell the user. {_ANEW}"))


def lost(purchase: Purchase) -> PairwardenError:
    effect = "It was paid, and only the market's operator can refund it." if purchase.costs else "It may have acted."
    details = {"cause_code": "AGENT_PAIRING_INACTIVE"}
    return PairwardenError("RESULT_LOST", f"{_CAUSE} {effect}", next_step=f"Tell the user. {_ANEW}", details=details)


def tell_owner(tx: Transaction, settings: Settings, purchase: Purchase) -> Purchase:
    """Once. `orders show` says what became of the money."""
    price = f" for {amount_text(purchase.amount)} USD" if purchase.costs else ""
    body = (
        f"{as_plain_text(purchase.intent.seller_id)} was ordered{price}. {_CAUSE} "
        f"`pairwarden orders show {purchase.id}` says whether it was paid."
    )
    notifications.post(tx, settings, Notice(f"orphan:{purchase.id}", "An order cannot be delivered", body))
    return purchase
