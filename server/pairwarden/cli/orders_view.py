"""How purchases look in a terminal."""

from typing import TYPE_CHECKING, Any

from pairwarden.cli import output
from pairwarden.cli.output import explain, heading, plain, say, stacked, suggest
from pairwarden.settings.chains import chain_id, chain_name
from pairwarden.text import quoted

if TYPE_CHECKING:
    from pairwarden.owner.history import Story
    from pairwarden.payments.payment import Payment
    from pairwarden.payments.status import StatusCheck
    from pairwarden.purchases.purchase import Purchase
    from pairwarden.runtime import Runtime

MAX_RESULT_CHARS = 600

_STYLES = {"done": "green", "failed": "red", "waiting": "bold yellow", "unknown": "bold yellow"}
_TERMS = {
    "chain": "Chain",
    "token_address": "Token",
    "payee": "To",
    "seller_address": "Seller",
    "payment_url": "Page",
    "seller_notes": "Its notes",
    "transaction": "Reference",
}
_ON_CHAIN = {
    "SETTLED": "shows that the money moved",
    "UNUSED": "shows that the money has not moved so far; it still can",
    "UNSENT": "does not have this transfer at this node; another may",
    "NOT_FINAL": "shows that the money did not move, in a block that is not final yet",
    "NO_ANSWER": "could not be asked just now",
    "NO_PROOF": "cannot show it any more at this node. Look at the wallet's history yourself",
    "NO_NODE": "could not be asked, since no rpc_url is set for it. Look at the wallet's history yourself",
}


def print_purchases(runtime: "Runtime", purchases: "list[Purchase]", fleet: bool) -> None:
    from pairwarden.owner import wording

    def row(purchase: "Purchase") -> tuple[object, ...]:
        return (
            stacked(purchase.id, fleet and purchase.agent),
            stacked(wording.title(purchase), purchase.intent.operation),
            stacked(plain(wording.state(purchase), _STYLES.get(purchase.state, "")), wording.money(purchase)),
            stacked(output.local_time(purchase.created_at), output.relative_time(purchase.created_at)),
        )

    output.print_table(("Purchase", "What", "State", "When"), map(row, purchases), whole=("Purchase", "State", "When"))
    say()
    if needy := next((purchase for purchase in purchases if wording.next_commands(purchase)), None):
        suggest(runtime.installation, "To see what is needed of you", f"`pairwarden orders show {needy.id}`")
    else:
        suggest(runtime.installation, "To see one in full", f"`pairwarden orders show {purchases[0].id}`")


def print_purchase(purchase: "Purchase", fleet: bool) -> None:
    from pairwarden.owner import wording

    intent, payment, failure = purchase.intent, purchase.payment, purchase.failure
    kept = purchase.outcome.as_dict() if purchase.outcome else None
    outcome = kept and wording.exact_json(kept.get("result", kept), indent=None)
    say(f"Purchase {purchase.id}", style="bold")
    output.print_facts(
        [
            ("What", wording.title(purchase)),
            ("Service", f"{intent.seller_id}, {intent.operation}"),
            ("Agent", purchase.agent if fleet else None),
            ("Machine", intent.machine_id),
            ("Order", purchase.remote_id),
            ("Began", output.when(purchase.created_at)),
            ("Input", output.lines(wording.exact_json(intent.input))),
            ("Result", quoted(outcome, MAX_RESULT_CHARS)),
            ("Incomplete", purchase.outcome.warning if purchase.outcome and purchase.outcome.incomplete else None),
            ("State", plain(wording.state(purchase), _STYLES.get(purchase.state, ""))),
            ("Money", wording.money(purchase)),
            ("Problem", failure and failure.message),
            ("Service said", failure and failure.details.get("service_message")),
        ]
    )
    if payment and purchase.amount:
        _print_terms(purchase, payment.as_dict())


def _print_terms(purchase: "Purchase", terms: dict[str, Any]) -> None:
    from pairwarden.owner.wording import dollars

    unpaid = purchase.state == "waiting" and purchase.money == "held"
    if "escrow_address" in terms and "sent_to" not in terms:
        if terms.get("payee", terms["escrow_address"]) != terms["escrow_address"]:
            terms["seller_address"] = terms["payee"]
        terms["payee"] = f"{terms['escrow_address']} (escrow)"
    if number := chain_id(terms.get("chain")):
        terms["chain"] = f"{chain_name(number)} (chain id {number})"
    heading(f"{'To pay' if unpaid else 'Payment'}: {dollars(purchase.amount, terms.get('currency', ''))}")
    # Not in a table, which would break an address or a link across lines.
    for key, label in _TERMS.items():
        if key in terms:
            say(plain(f"  {label:<11}", "dim"), str(terms[key]))


def print_story(runtime: "Runtime", story: "Story", fleet: bool) -> None:
    from pairwarden.owner import wording

    print_purchase(story.purchase, fleet)
    heading("Timeline")
    output.print_facts((output.local_time(entry.at, seconds=True), wording.describe(entry)) for entry in story.timeline)
    print_next_commands(runtime, story.purchase)


def print_next_commands(runtime: "Runtime", purchase: "Purchase") -> None:
    from pairwarden.owner import wording

    if commands := wording.next_commands(purchase):
        say()
    for lead, command in commands:
        suggest(runtime.installation, lead, command)


def print_check(payment: "Payment", found: "StatusCheck") -> None:
    from pairwarden.payments.manual_resolution import RISK, rests_on_the_owner

    payer = payment.payer or found.payer
    output.print_facts(
        [
            ("Signed by", payer and f"your wallet {payer}"),
            ("Transaction", found.transaction),
            ("Valid until", payment.expires_at and output.when(payment.expires_at)),
            ("The chain", _ON_CHAIN.get(found.result.name, "shows that the money did not move, and no longer can")),
            ("Because", found.why),
        ]
    )
    if rests_on_the_owner(found):
        explain(RISK, style="yellow")


def print_evidence(purchase: "Purchase", found: "StatusCheck | None") -> None:
    heading("What is known")
    if purchase.money == "spent" and not purchase.has_unresolved_payment:
        explain("  It is paid.")
    elif found is not None and purchase.payment is not None:
        print_check(purchase.payment, found)
    elif purchase.state == "waiting":
        explain("  Pairwarden signed nothing: this one is paid by hand.")
    elif purchase.committed:
        explain("  No payment was signed, but the request may have had its effect.")
    else:
        explain("  Nothing was signed, and nothing was sent that cannot be taken back.")
    say()
