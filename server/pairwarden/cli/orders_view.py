"""How purchases look in a terminal."""

from typing import TYPE_CHECKING, Any

from pairwarden.cli import output
from pairwarden.cli.output import explain, heading, plain, say, stacked, suggest
from pairwarden.errors import PairwardenError
from pairwarden.settings.chains import chain_id, chain_name
from pairwarden.text import quoted

if TYPE_CHECKING:
    from pairwarden.owner.history import Story
    from pairwarden.owner.manual_resolution import Evidence
    from pairwarden.purchases.purchase import Purchase
    from pairwarden.runtime import Runtime

MAX_RESULT_CHARS = 600

_STYLES = {"done": "green", "failed": "red", "waiting": "bold yellow", "unknown": "bold yellow"}
_TERMS = {
    "chain": "Chain",
    "token_address": "Token",
    "payee": "To",
    "payment_url": "Page",
    "seller_notes": "Its notes",
    "transaction": "Reference",
}
_ON_CHAIN = {
    "USED": "shows that the money moved",
    "FAILED": "shows that the money did not move, and no longer can",
    "LAPSED": "shows that the money did not move, and no longer can",
    "OPEN": "shows that the money has not moved so far; it still can",
    "UNSENT": "has not seen this transfer. Settled as unpaid, it is never sent",
    "UNKNOWN": "could not be asked just now, so look at the wallet's history yourself",
    "UNTRACEABLE": "could not be asked, since no rpc_url is set for it. Look at the wallet's history yourself",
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

    intent, terms, error = purchase.intent, purchase.terms, purchase.error or {}
    outcome = purchase.outcome and wording.exact_json(purchase.outcome.get("result", purchase.outcome), indent=None)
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
            ("State", plain(wording.state(purchase), _STYLES.get(purchase.state, ""))),
            ("Money", wording.money(purchase)),
            ("Problem", error.get("message")),
            ("Service said", error.get("details", {}).get("service_message")),
        ]
    )
    if terms and purchase.amount:
        _print_terms(purchase, terms.as_dict())


def _print_terms(purchase: "Purchase", terms: dict[str, Any]) -> None:
    from pairwarden.owner.wording import dollars

    unpaid = purchase.state == "waiting" and purchase.money == "held"
    if "escrow_address" in terms:
        terms["payee"] = f"{terms['escrow_address']} (escrow)"  # the seller's own address must not be paid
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


def print_evidence(purchase: "Purchase", found: "Evidence | PairwardenError | None") -> None:
    heading("What is known")
    if purchase.money == "spent":
        explain("  It is paid.")
    elif isinstance(found, PairwardenError):
        explain(f"  A payment was signed, and cannot be read here. {found.message}")
    elif found is not None:
        output.print_facts(
            [
                ("Signed by", f"your wallet {found.payer}"),
                ("Transaction", found.transaction),
                ("Valid until", found.valid_until and output.when(found.valid_until)),
                ("The chain", _ON_CHAIN[found.fate.name]),
            ]
        )
    elif purchase.state == "waiting":
        explain("  Pairwarden signed nothing: this one is paid by hand.")
    elif purchase.committed:
        explain("  No payment was signed, but the request may have had its effect.")
    else:
        explain("  Nothing was signed, and nothing was sent that cannot be taken back.")
    say()
