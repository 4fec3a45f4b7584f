"""What the owner is told about a new request. The agent's input is never part of it."""

from dataclasses import replace
from decimal import Decimal

from pairwarden.budget.approvals.records import Approval
from pairwarden.notifications import Notice, as_plain_text, post
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.settings.model import Settings
from pairwarden.store.transaction import Transaction

BURST = 5  # so many requests of one agent get a message each; the rest of that time's share one
BURST_SECONDS = 600


def announce(tx: Transaction, settings: Settings, approval: Approval, also_waiting: list[Approval]) -> None:
    notice = _notice(approval)
    post(tx, settings, replace(notice, topic=approval.webhook_topic, webhook_body=_for_webhook(approval)))
    if sum(other.created_at > tx.now - BURST_SECONDS for other in also_waiting) >= BURST:
        body = f"{_asker(approval)} keeps asking. `pairwarden approvals` lists the requests, and so does the console."
        notice = Notice(f"more:{approval.agent}", "More requests wait for your approval", body, BURST_SECONDS)
    post(tx, settings, notice)


def _notice(approval: Approval) -> Notice:
    what, costs = approval.request["what"], Decimal(approval.amount) > 0
    if approval.request["kind"] == "policy":
        title, wish = "Approve a change to a pairing?", f"change its pairing with {as_plain_text(what['machine_id'])}"
    else:
        title = f"Approve {approval.amount} USD?" if costs else "Approve an action?"
        operation, seller = as_plain_text(what.get("operation")), as_plain_text(what.get("seller_id"))
        name = as_plain_text(what.get("name"))
        thing = f"“{name}” ({operation})" if name and name != seller else f"“{operation}”"
        wish = f"{'buy' if costs else 'run'} {thing} from {seller}"
        wish += f" for up to {approval.amount} USD" if costs else ", at no cost"
    seconds = approval.expires_at - approval.created_at
    return Notice(approval.id, title, f"{_asker(approval)} asks to {wish}.", seconds, approval.id)


def _for_webhook(approval: Approval) -> dict[str, object]:
    """Only our own words, since nothing is known about what will show them."""
    text = f"Pairwarden: {approval.id} waits for your approval. {approval.request['reason']}"
    return {"text": text} | {key: value for key, value in approval.as_dict().items() if key != "what"}


def _asker(approval: Approval) -> str:
    return "Your agent" if approval.agent == DEFAULT_AGENT else f"The agent {approval.agent}"
