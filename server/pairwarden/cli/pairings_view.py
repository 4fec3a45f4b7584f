"""Pairings, and the orders that keep one open, as the terminal shows them."""

from typing import TYPE_CHECKING

from pairwarden.cli import output
from pairwarden.cli.output import explain, plain, say, stacked

if TYPE_CHECKING:
    from pairwarden.owner.overview import Pairing
    from pairwarden.owner.pairings import Listed, OpenOrder
    from pairwarden.runtime import Runtime

_STYLES = {"active": "green", "paused": "yellow", "revoked": "red"}


def print_pairings(runtime: "Runtime", found: "list[Pairing]", fleet: bool) -> None:
    from pairwarden.owner import wording

    def row(pairing: "Pairing") -> tuple[object, ...]:
        record = pairing.record
        (_, per_purchase), (_, daily), *lists = wording.policy_facts(pairing.policy.as_dict())
        limits = f"{per_purchase} a purchase, {daily} a day"
        return (
            stacked(record.machine_id, fleet and pairing.agent),
            stacked(
                plain(record.status, _STYLES.get(record.status, "")),
                record.stopped_by and f"by {wording.actor(record.stopped_by)}",
                record.market.status != record.status and f"{record.market.status} at the market",
            ),
            stacked(limits, *(f"{label}: {names}" for label, names in lists)),
            wording.dollars(pairing.spent, ""),
        )

    output.print_table(("Machine", "Status", "Limits (USD)", "Spent in 24 h"), map(row, found))
    for pairing in found:
        for warning in pairing.warnings:
            explain(f"The pairing with {pairing.record.machine_id}: {warning.message}", style="yellow")
            say("  ", runtime.installation.spell(warning.next_step))


def print_listed(found: "list[Listed]") -> None:
    def row(listed: "Listed") -> tuple[object, ...]:
        shown = listed.as_dict()
        whose = "not this installation's" if listed.agent is None else "in use" if listed.in_use else "not in use"
        return (
            stacked(shown["pairing_id"], listed.machine_id),
            plain(shown["status"], _STYLES.get(shown["status"], "")),
            stacked(shown["agent_address"], shown["description"]),
            stacked(listed.agent or "", whose),
        )

    output.print_table(("Pairing", "Status", "Address", "Agent"), map(row, found), whole=("Pairing",))


def print_open_orders(still_open: "list[OpenOrder]") -> None:
    def row(each: "OpenOrder") -> tuple[object, ...]:
        if (order := each.order) is None:
            return each.id, "", "could not be read"
        if each.can_be_confirmed:
            note = "its money is in escrow" if each.releases_escrow else None
        elif each.purchase is not None and each.purchase.charged != "no" and not each.purchase.finished:
            note = "its result has not come: resume the pairing to get it"
        else:
            note = "never paid; only the market can close it" if order.is_unpaid else "only the market can close it"
        return stacked(each.id, each.purchase and each.purchase.id), order.service_id, stacked(order.status, note)

    explain("The agent is stopped. The market will not revoke the pairing while these orders are open:")
    output.print_table(("Order", "Service", "Status"), map(row, still_open), whole=("Order",))
