"""`pairwarden orders`."""

from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli import orders_view as view
from pairwarden.cli import output
from pairwarden.cli.options import (
    AnyAgentOption,
    HomeOption,
    JsonOption,
    LimitOption,
    ListsByDefault,
    SandboxOption,
    YesOption,
    run_as_owner,
)
from pairwarden.cli.orders_paying import pay
from pairwarden.cli.output import explain, plain, say, suggest
from pairwarden.cli.saving_results import save
from pairwarden.errors import PairwardenError

if TYPE_CHECKING:
    from pairwarden.purchases.purchase import Purchase
    from pairwarden.runtime import Runtime

app = typer.Typer(
    cls=ListsByDefault,
    help="What the agent bought, on the market and on other protocols. With no command, this lists it.",
)

PurchaseId = Annotated[str, typer.Argument(metavar="ID", help="The purchase's id, or the market's order id.")]


@app.command("list")
def list_orders(
    unfinished: Annotated[bool, typer.Option("--unfinished", help="Only those that have not ended.")] = False,
    limit: LimitOption = 10,
    before: Annotated[str | None, typer.Option(metavar="ID", help="Only those older than this one.")] = None,
    agent: AnyAgentOption = None,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """List purchases, newest first."""
    from pairwarden.owner import history
    from pairwarden.owner.agents import is_fleet

    async def run(runtime: "Runtime") -> None:
        page = await history.purchases(runtime, agent, limit=limit, before=before, unfinished=unfinished)
        if as_json:
            output.print_json({"orders": [history.summary(found) for found in page.purchases], "older": page.older})
            return
        if not page.purchases:
            nothing = "No purchase is unfinished." if unfinished else "The agent has bought nothing yet."
            say("There are no older ones." if before else nothing)
            return
        view.print_purchases(runtime, page.purchases, await is_fleet(runtime))
        if page.older:
            filters = f"{' --unfinished' if unfinished else ''}{f' --agent {agent}' if agent else ''}"
            suggest(runtime.installation, "For older ones", f"`pairwarden orders --before {page.older}{filters}`")

    run_as_owner(home, sandbox, run)


@app.command()
def show(
    purchase_id: PurchaseId, as_json: JsonOption = False, sandbox: SandboxOption = False, home: HomeOption = None
) -> None:
    """Show one purchase, with a timeline of its steps."""
    from pairwarden.owner import history
    from pairwarden.owner.agents import is_fleet

    async def run(runtime: "Runtime") -> None:
        story = await history.story(runtime, purchase_id)
        if as_json:
            output.print_json(story.as_dict())
        else:
            view.print_story(runtime, story, await is_fleet(runtime))

    run_as_owner(home, sandbox, run)


@app.command()
def resolve(
    purchase_id: PurchaseId,
    paid: Annotated[bool, typer.Option("--paid", help="The money left, or the action happened.")] = False,
    unpaid: Annotated[bool, typer.Option("--unpaid", help="Nothing left and nothing happened.")] = False,
    yes: YesOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """End a purchase that cannot finish by itself. It shows what is known, then asks."""
    from pairwarden.owner import history, manual_resolution, wording
    from pairwarden.owner.agents import is_fleet

    if (paid and unpaid) or (yes and not (paid or unpaid)):
        raise PairwardenError("INVALID_ARGUMENTS", "Say which it was.", next_step="Give one of --paid and --unpaid.")

    async def run(runtime: "Runtime") -> None:
        purchase = await history.find(runtime, purchase_id)
        manual_resolution.require_unfinished(purchase)
        view.print_purchase(purchase, await is_fleet(runtime))
        view.print_evidence(purchase, await manual_resolution.evidence(runtime, purchase))
        if purchase.resume_at is not None:
            explain("A running server keeps trying to finish this. Settling it ends that.")
        if paid or unpaid:
            output.confirm(f"Settle it as {'paid' if paid else 'not paid'}?", yes)
        purchase = await manual_resolution.resolve(
            runtime, purchase.id, paid=paid if paid or unpaid else _ask_if_paid(purchase)
        )
        explain(plain("Settled: ", "bold"), f"{wording.money(purchase)}. ", _effect_on_budget(purchase))
        view.print_next_commands(runtime, purchase)

    run_as_owner(home, sandbox, run)


app.command()(pay)


@app.command()
def decline(
    agent: AnyAgentOption = None, yes: YesOption = False, sandbox: SandboxOption = False, home: HomeOption = None
) -> None:
    """End every order that waits for you to pay by hand, and free the budget that they hold."""
    from pairwarden.owner import manual_resolution, wording

    async def run(runtime: "Runtime") -> None:
        if not (waiting := await manual_resolution.awaiting_payment(runtime, agent)):
            say("No order waits for you to pay.")
            return
        output.print_facts((found.id, f"{wording.title(found)}, {wording.money(found)}") for found in waiting)
        output.confirm("End these? Say no if you have paid any of them.", yes)
        ended = [await manual_resolution.decline(runtime, purchase) for purchase in waiting]
        freed = sum((purchase.amount for purchase in ended if purchase.came_to_nothing), Decimal(0))
        explain(plain("Ended. ", "bold green"), f"{wording.dollars(freed)} is free again.")

    run_as_owner(home, sandbox, run)


app.command()(save)


@app.command()
def redate(yes: YesOption = False, sandbox: SandboxOption = False, home: HomeOption = None) -> None:
    """Correct purchases that are dated in the future, because this computer's clock was wrong."""
    from pairwarden.owner import wording, wrong_dates

    async def run(runtime: "Runtime") -> None:
        if not (ahead := await wrong_dates.dated_ahead(runtime)):
            say("No purchase is dated in the future.")
            return
        output.print_facts((found.id, f"{wording.title(found)}, {wording.money(found)}") for found in ahead)
        output.confirm(f"Date these now? Say no unless it really is {output.local_time(runtime.clock())}.", yes)
        await wrong_dates.redate(runtime, "terminal")
        explain(plain("Corrected. ", "bold green"), "They count against today's budget, and then no longer.")

    run_as_owner(home, sandbox, run)


@app.command()
def release(
    purchase_id: PurchaseId, yes: YesOption = False, sandbox: SandboxOption = False, home: HomeOption = None
) -> None:
    """Confirm a delivered order, and hand its money in escrow to the seller."""
    from pairwarden.owner import history, manual_resolution, wording
    from pairwarden.owner.agents import is_fleet

    async def run(runtime: "Runtime") -> None:
        purchase = await history.find(runtime, purchase_id)
        manual_resolution.require_releasable(purchase)
        view.print_purchase(purchase, await is_fleet(runtime))
        say()
        amount = wording.dollars(purchase.amount, purchase.intent.currency)
        output.confirm(f"Release {amount} to the seller? This cannot be undone.", yes)
        await manual_resolution.release(runtime, purchase.id)
        explain(plain("Released. ", "bold green"), "The order is confirmed.")

    run_as_owner(home, sandbox, run)


@app.command()
def refund(
    purchase_id: PurchaseId,
    transaction: Annotated[
        str | None, typer.Option(metavar="HASH", help="Check on chain that this transaction was the refund.")
    ] = None,
    received: Annotated[bool, typer.Option("--received", help="You have seen the money come back.")] = False,
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="What the market is told.")] = None,
    yes: YesOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Ask the market for a refund. The budget returns once the chain confirms it, or you do."""
    from pairwarden.owner import history, refunds, wording

    if received and transaction is not None:
        next_step = "Give --transaction to let the chain confirm it, or --received to confirm it yourself."
        raise PairwardenError(
            "INVALID_ARGUMENTS", "Give only one of --transaction and --received.", next_step=next_step
        )

    async def run(runtime: "Runtime") -> None:
        purchase = await history.find(runtime, purchase_id)
        refunds.require_refundable(purchase)
        amount = wording.dollars(purchase.amount, purchase.intent.currency)
        output.print_facts([("What", wording.title(purchase)), ("Money", wording.money(purchase))])
        if transaction is not None:
            await refunds.confirm_on_chain(runtime, purchase.id, transaction)
        elif received:
            output.confirm(f"Have you seen all {amount} come back?", yes)
            await refunds.confirm_received(runtime, purchase.id)
        else:
            if refunds.has_market(purchase):
                output.confirm(f"Ask the market to refund {amount}?", yes)
            if why := (await refunds.ask_market(runtime, purchase.id, reason or refunds.DEFAULT_REASON)).unconfirmed:
                _print_unconfirmed(runtime, purchase, why)
                return
        lead = "On your word" if received else "The chain confirms it, so"
        explain(plain("Refunded. ", "bold green"), f"{lead} {amount} no longer counts against the budget.")

    run_as_owner(home, sandbox, run)


def _ask_if_paid(purchase: "Purchase") -> bool:
    output.print_facts(
        [
            ("paid", "It went through. Its cost counts as spent."),
            ("unpaid", "It did not. The agent may buy it again." if purchase.money != "spent" else None),
            ("later", "Change nothing now."),
        ]
    )
    while (answer := typer.prompt("Which is it?", default="later").strip().lower()) not in ("paid", "unpaid"):
        if answer == "later":
            say("Nothing was changed.", error=True)
            raise typer.Exit(1)
        say("Type paid, unpaid or later.")
    return bool(answer == "paid")


def _effect_on_budget(purchase: "Purchase") -> str:
    if purchase.money == "spent":
        return "It counts against the budget."
    return "It went through." if purchase.committed else "Nothing is held for it, and the agent may buy it again."


def _print_unconfirmed(runtime: "Runtime", purchase: "Purchase", why: str) -> None:
    command = f"pairwarden orders refund {purchase.id}"
    explain(why)
    explain("It counts against the budget until the chain or you confirm the refund.", style="yellow")
    say()
    suggest(runtime.installation, "If you have the refund's transaction", f"`{command} --transaction HASH`")
    suggest(runtime.installation, "If you have seen the money come back", f"`{command} --received`")
