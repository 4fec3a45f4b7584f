"""Records in words for a person. The results may hold others' text, and must be shown as text."""

import json
import re
from decimal import Decimal
from typing import Any

from pairwarden.budget.approvals import Approval
from pairwarden.budget.policy import AMOUNTS
from pairwarden.market.orders.details import awaits_escrow
from pairwarden.owner import history
from pairwarden.payments.errors import cancel_command
from pairwarden.purchases.purchase import Purchase
from pairwarden.store.audit import Entry
from pairwarden.text import amount_text, quoted

POLICY_FIELDS = {
    "per_transaction_limit": "Per purchase",
    "daily_spend_limit": "Per day",
    "currency": "Currency",
    "allowed_skill_keys": "Allowed skills",
    "denied_skill_keys": "Denied skills",
    "allowed_service_ids": "Allowed services",
    "denied_service_ids": "Denied services",
}

_EVENTS = {
    "agent.added": "Added the agent",
    "agent.changed": "Changed what the agent may do",
    "agent.revoked": "Revoked the agent",
    "agent.subject_replaced": "Gave the agent another OAuth subject",
    "agent.token_replaced": "Gave the agent a new token",
    "audit.archived": "Moved {entries} old entries to {file}",
    "audit.checkpoint": "Checkpoint of the agents' logs",
    "orders.archived": "Moved the results of old orders to {file}",
    "connection.forgotten": "Forgot the connection's credentials",
    "database.moved": "Moved the records to another database",
    "key.exported": "Exported a key",
    "keys.backed_up": "Backed up the keys",
    "keys.resealed": "Sealed the keys anew",
    "approval.requested": "Asked for your approval. {reason}",
    "approval.approved": "Approved ({by})",
    "approval.denied": "Denied ({by})",
    "approval.used": "Used the approval {approval_id}",
    "console.signed_in": "{approver} signed in to the console",
    "passkey.added": "Added a passkey for {approver} at {site}",
    "passkey.removed": "Removed a passkey of {approver}",
    "frozen": "Frozen ({by})",
    "unfrozen": "Freeze lifted ({by})",
    "hold.released": "Freed the {amount} that was held",
    "key.added": "New {purpose} key ({origin})",
    "limits.changed": "Changed the limits ({by}): {to}",
    "order.confirmed": "Confirmed the order",
    "order.disputed": "Disputed the order",
    "pairing.adopted": "Took over the existing pairing",
    "pairing.changed_elsewhere": "Someone changed the pairing at the market; it is {status}",
    "pairing.created": "Paired",
    "pairing.paused": "Pairing paused by {by}",
    "pairing.resumed": "Pairing resumed by {by}",
    "pairing.revoked": "Pairing revoked by {by}",
    "pairing.twin_stopped": "Another pairing of the same agent key, {id}, is now {status}",
    "payment.expired": "The payment of {amount} expired. Nobody could say if it was cashed, so it counts as spent",
    "payment.cancelled": "Ended the transfer before it was sent ({by})",
    "payment.cancelling": "Signed a cancellation of the transfer, {transaction} ({by})",
    "payment.reversed": "The payment of {amount} turned out never to be taken, says {confirmed_by}",
    "purchase.redated": "You corrected its date, which was in the future",
    "withdrawal.pending": "A reorganisation of {chain} dropped the withdrawal of {amount}, so it is sent again",
    "withdrawal.resolved": "You settled the withdrawal as {paid}",
    "payment.from_wallet": "You had it paid from the wallet",
    "machine.registered": "Registered the machine {identity} with the market",
    "payment.reference": "You gave the payment reference {reference}",
    "payment.refund_requested": "Asked the market for a refund",
    "payment.refunded": "Refund of {amount} confirmed by {confirmed_by}",
    "payment.release_requested": "Released the escrow to the seller",
    "payment.spent": "Paid {amount}, confirmed by {confirmed_by}",
    "policy.changed": "Policy changed by {by}",
    "policy.sent": "Told the market the pairing's policy",
    "purchase.admitted": "Began {operation} at {seller_id}, holding {held}",
    "purchase.done": "Finished",
    "purchase.failed": "Failed with {code}; charged: {charged}",
    "purchase.resolved": "You settled it as {paid}",
    "purchase.step": "{step}",
    "purchase.unknown": "Outcome unclear ({code})",
    "purchase.waiting": "Waiting for you to pay",
    "refusal": "Refused {tool}: {message}",
    "signature": "Signed the {what}",
    "token.rotated": "Renewed the pairing's token",
    "withdrawal.signed": "Signed a withdrawal of {amount} on {chain} to {payee} ({by})",
    "withdrawal.done": "Withdrew {amount} on {chain}, in {transaction}",
    "withdrawal.failed": "The withdrawal of {amount} on {chain} failed, and the money stayed",
}
_STEPS = {
    "start": "Starting again",
    "creating": "Placing the order",
    "created": "Order placed",
    "paying": "Agreed the payment terms",
    "executing": "Waiting for the seller",
    "delivered": "Delivered",
    "closing": "Order closed",
}
_ACTORS = {
    "owner": "you",
    "model": "the agent",
    "other": "someone at the market",
    "settings": "your settings",
    "chain": "the chain",
    "delivery": "the delivery",
    "seller": "the seller",
    "clock": "the clock",
}
# Printable by Python's account, yet they draw nothing: joiners, fillers and variation selectors.
_BLANK = re.compile(
    r"[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164\ufe00-\ufe0f\uffa0\U000e0100-\U000e01ef]"
)
_CONTESTED = ("disputed", "cancelled")
_MONEY = {
    "none": "free",
    "held": "held",
    "spent": "paid",
    "presumed": "perhaps paid",
    "released": "not paid",
    "refunded": "refunded",
}


def dollars(amount: Decimal | str, currency: str = "USD") -> str:
    """As people write money, and never rounded: 4.00 USD, 0.005 USDC."""
    whole, _, cents = amount_text(Decimal(amount)).partition(".")
    return f"{whole}.{cents:0<2} {currency}".strip()


def actor(name: object) -> str:
    return _ACTORS.get(str(name), str(name))


def title(purchase: Purchase) -> str:
    return quoted(purchase.intent.title, 100) or purchase.intent.seller_id


def state(purchase: Purchase) -> str:
    if purchase.money == "refunded":
        return "closed"
    if history.refund_promised(purchase):
        return "refund due"
    if purchase.state == "done":
        if history.order_status(purchase) == "disputed":
            return "disputed"
        return "in escrow" if history.can_release(purchase) else "delivered"
    return {"running": "in progress", "waiting": "you must pay", "unknown": "unclear"}.get(purchase.state, "failed")


def money(purchase: Purchase) -> str:
    """Such as "1.20 USDC paid"."""
    if purchase.money == "none" or not purchase.amount:
        return _MONEY["none" if purchase.state == "done" else "released"]
    if purchase.outcome is not None and purchase.money == "held":
        return f"{dollars(purchase.amount, purchase.intent.currency)} unconfirmed"
    return f"{dollars(purchase.amount, purchase.intent.currency)} {_MONEY[purchase.money]}"


def next_commands(purchase: Purchase) -> list[tuple[str, str]]:
    """What the purchase needs of the owner: when to run it, and the command in backticks."""
    refund = f"`pairwarden orders refund {purchase.id}`"
    pay = f"`pairwarden orders pay {purchase.id} REFERENCE`"
    received = f"`pairwarden orders refund {purchase.id} --received`"
    if purchase.money == "spent" and history.refund_promised(purchase):
        return [("Once you have seen the money come back", received)]
    if purchase.state == "waiting" and purchase.money == "spent":
        return [("With the right reference", pay), ("If you have the money after all", received)]
    if purchase.state == "waiting":
        from_wallet = ("To pay it from the wallet", f"`pairwarden orders pay {purchase.id} --from-wallet`")
        return [
            *([from_wallet] if awaits_escrow(purchase) else []),
            ("Once you have paid", pay),
            ("If you will not pay", f"`pairwarden orders resolve {purchase.id} --unpaid`"),
        ]
    if purchase.payment and purchase.payment.nonce is not None and purchase.has_unresolved_payment:
        return [("To cancel its transfer", cancel_command(purchase.payment))]
    if purchase.state == "unknown" or purchase.money == "presumed":
        return [("To settle it", f"`pairwarden orders resolve {purchase.id}`")]
    if history.can_release(purchase):
        return [
            ("To let the seller have the money", f"`pairwarden orders release {purchase.id}`"),
            ("To ask for it back", refund),
        ]
    if purchase.money == "spent" and (purchase.state == "failed" or history.order_status(purchase) in _CONTESTED):
        return [("To get the money back", refund)]
    return []


def asked_for(approval: Approval) -> str:
    what = approval.request["what"]
    if approval.request["kind"] == "policy":
        return f"Change the pairing with {what['machine_id']}"
    return str(what.get("name") or what["seller_id"])


def request_facts(approval: Approval) -> list[tuple[str, str]]:
    """Labelled facts to judge a request by. A purchase's input comes apart from these, through `exact_json`."""
    what = approval.request["what"]
    if approval.request["kind"] == "policy":
        changes = [(label, f"{old} -> {new}") for label, old, new in policy_changes(what["from"], what["to"])]
        return [("Machine", what["machine_id"]), *(changes or policy_facts(what["to"]))]
    labels = {"name": "Name", "seller_id": "Service", "operation": "Operation", "machine_id": "Machine"}
    labels |= {"payee": "Pays to", "chain": "Chain"}
    facts = [(label, str(what[key])) for key, label in labels.items() if key in what]
    return [*facts, ("Cost", f"up to {dollars(approval.amount)}" if Decimal(approval.amount) else "nothing")]


def exact_json(value: Any, indent: int | None = 2) -> str:
    """Characters that a reader could not see are written as escapes, so that nothing is approved unseen."""
    text = json.dumps(value, indent=indent, ensure_ascii=False)
    return "".join(char if _can_be_seen(char) else json.dumps(char)[1:-1] for char in text)


def policy_facts(policy: dict[str, Any]) -> list[tuple[str, str]]:
    """Both limits, and whichever lists are in use."""
    shown = (name for name in POLICY_FIELDS if name in AMOUNTS or (name != "currency" and policy.get(name)))
    return [(POLICY_FIELDS[name], policy_value(name, policy.get(name))) for name in shown]


def policy_changes(before: dict[str, Any], after: dict[str, Any]) -> list[tuple[str, str, str]]:
    """The label, old value and new value of each field that differs."""
    return [
        (label, policy_value(name, before.get(name)), policy_value(name, after.get(name)))
        for name, label in POLICY_FIELDS.items()
        if before.get(name) != after.get(name)
    ]


def policy_value(name: str, value: Any) -> str:
    if name.startswith(("allowed", "denied")):
        return ", ".join(value or ()) or ("all" if name.startswith("allowed") else "none")
    if name == "currency":
        return str(value or "any")
    return "no limit" if value is None else dollars(value, "")


def describe(entry: Entry) -> str:
    """One line. An event without a sentence here is shown as it is stored."""
    try:
        return _EVENTS[entry.event].format_map({key: _phrase(key, value) for key, value in entry.details.items()})
    except (KeyError, ArithmeticError):
        return f"{entry.event} {json.dumps(entry.details, ensure_ascii=False) if entry.details else ''}".strip()


def _can_be_seen(char: str) -> bool:
    return char == "\n" or (char.isprintable() and not _BLANK.match(char))


def _phrase(key: str, value: Any) -> str:
    if key in ("amount", "held"):
        return dollars(str(value))
    if key in ("by", "confirmed_by"):
        return actor(value)
    if key == "paid":
        return "paid" if value else "not paid"
    return _STEPS.get(str(value), str(value).capitalize()) if key == "step" else str(value)
