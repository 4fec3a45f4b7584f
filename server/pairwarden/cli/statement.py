"""`pairwarden statement`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli import output
from pairwarden.cli.options import AnyAgentOption, HomeOption, JsonOption, SandboxOption, run_as_owner
from pairwarden.cli.output import explain, heading, plain, say

if TYPE_CHECKING:
    from pairwarden.owner.statement import Statement, Total
    from pairwarden.runtime import Runtime

MAX_PADDED_WIDTH = 30


def statement(
    since: Annotated[str | None, typer.Option(metavar="DATE", help="The first day, such as 2027-01-01.")] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="The last day, which is included.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, for a spreadsheet.")] = False,
    agent: AnyAgentOption = None,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Every payment and refund, with totals by seller and agent. It reads only Pairwarden's own records."""
    from pairwarden.owner import statement_csv
    from pairwarden.owner.agents import is_fleet
    from pairwarden.owner.statement import statement as read_statement

    if as_csv and as_json:
        raise typer.BadParameter("choose --csv or --json")

    async def show(runtime: "Runtime") -> None:
        found = await read_statement(runtime, agent, since, until)
        if as_csv:
            sys.stdout.buffer.write(statement_csv.as_csv(found.entries).encode())  # UTF-8, whatever the code page
        elif as_json:
            output.print_json(found.as_dict())
        else:
            _print_statement(found, await is_fleet(runtime))

    run_as_owner(home, sandbox, show)


def _print_statement(found: "Statement", fleet: bool) -> None:
    from pairwarden.owner.wording import dollars

    if not found.entries:
        say("Nothing was paid in this period." if found.since or found.until else "Nothing has been paid yet.")
    else:
        _print_entries(found, fleet)
        _print_totals("Seller", found.by_seller)
        if fleet:
            _print_totals("Agent", found.by_agent)
        total = found.total
        refunds = f" ({dollars(total.paid, '')} paid, {dollars(total.refunded, '')} refunded)" if total.refunded else ""
        say()
        say(plain(f"Total: {dollars(total.net)}", "bold"), refunds)
    for remark in found.remarks:
        explain(remark, style="yellow")


def _print_entries(found: "Statement", fleet: bool) -> None:
    """The hash has a line of its own, since a table would have to break it."""
    from pairwarden.owner.wording import dollars

    width = max(len(dollars(entry.amount, entry.currency)) for entry in found.entries)
    seller_width = min(max(len(entry.seller) for entry in found.entries), MAX_PADDED_WIDTH)
    for entry in found.entries:
        amount = plain(f"{dollars(entry.amount, entry.currency):>{width}}", "green" if entry.kind == "refund" else "")
        notes = [entry.agent if fleet else None, entry.chain, entry.note]
        about = plain(f"  {', '.join(filter(None, notes))}".rstrip(), "dim")
        say(f"{entry.local_time:%Y-%m-%d %H:%M}  ", amount, f"  {entry.seller:<{seller_width}}", about)
        if entry.transaction:
            say(f"  {entry.transaction}", style="dim")


def _print_totals(what: str, totals: dict[str, "Total"]) -> None:
    from pairwarden.owner.wording import dollars

    heading(f"By {what.lower()}")
    rows = (
        (name, total.payments, *(dollars(amount, "") for amount in (total.paid, total.refunded, total.net)))
        for name, total in totals.items()
    )
    output.print_table((what, "Payments", "Paid", "Refunded", "Net (USD)"), rows)
