"""`pairwarden status`."""

from typing import TYPE_CHECKING

from pairwarden.cli import output
from pairwarden.cli.approvals import print_waiting
from pairwarden.cli.options import AnyAgentOption, HomeOption, JsonOption, SandboxOption, run_as_owner
from pairwarden.cli.orders_view import print_purchases
from pairwarden.cli.output import counted, explain, heading, plain, say, suggest
from pairwarden.cli.pairings_view import print_pairings

if TYPE_CHECKING:
    from pairwarden.owner.overview import Budget, Overview
    from pairwarden.runtime import Runtime

MAX_ROWS = 8


def status(
    agent: AnyAgentOption = None, as_json: JsonOption = False, sandbox: SandboxOption = False, home: HomeOption = None
) -> None:
    """Budget, pairings and whatever needs you. It reads only Pairwarden's own records."""
    from pairwarden.cli.wallet_view import print_waiting_transfers
    from pairwarden.owner import transfers, wrong_dates
    from pairwarden.owner.overview import overview

    async def show(runtime: "Runtime") -> None:
        view = await overview(runtime, agent)
        if as_json:
            output.print_json(view.as_dict())
            return
        _print_standing(runtime, view)
        if view.budgets:
            heading("Budget for any 24 hours")
            _print_budgets(view)
        _print_pairings(runtime, view)
        _print_connections(view)
        print_waiting_transfers(runtime.installation, await transfers.waiting(runtime, agent))
        _print_wrong_dates(runtime, len(await wrong_dates.dated_ahead(runtime)))
        _print_open_matters(runtime, view)

    run_as_owner(home, sandbox, show)


def _print_standing(runtime: "Runtime", view: "Overview") -> None:
    installation = runtime.installation
    say("Pairwarden", plain(" (sandbox, play money)" if view.sandbox else "", "yellow"), style="bold")
    say(f"Settings: {installation.config_file}", style="dim")
    if view.frozen_since:
        say()
        say(f"FROZEN since {output.when(view.frozen_since)}. Nothing is signed, paid or sent.", style="bold red")
        for reason in view.freeze_reasons:
            say(reason)
        suggest(installation, "To lift the freeze", "`pairwarden unfreeze`")
    if view.settings_problem:
        say()
        say("The settings are broken, so nothing is spent.", style="bold red")
        say(view.settings_problem.message)
        suggest(installation, "Fix that, then check it with", "`pairwarden doctor`")
    elif not (view.machine_count or view.connections or view.fleet):
        say()
        if installation.settings.market.is_off:
            suggest(installation, "No seller is set up yet. To add one", "`pairwarden connections add NAME URL`")
        else:
            suggest(installation, "Nothing is set up yet. To begin", "`pairwarden init`")


def _print_budgets(view: "Overview") -> None:
    from pairwarden.owner.wording import dollars

    if len(view.budgets) == 1 and view.overall is None:
        _print_budget(view.budgets[0])
        return
    rows = (
        (
            budget.agent or "(all together)",
            *(dollars(amount, "") for amount in (budget.remaining, budget.daily, budget.spent, budget.held)),
            None if budget.per_transaction is None else dollars(budget.per_transaction, ""),
        )
        for budget in [*view.budgets, *([view.overall] if view.overall else [])]
    )
    output.print_table(("Agent", "Left (USD)", "Of", "Spent", "Held", "Per purchase"), rows)


def _print_budget(budget: "Budget") -> None:
    from pairwarden.owner.wording import dollars

    left = plain(f"{dollars(budget.remaining, '')} of {dollars(budget.daily)}", "green" if budget.remaining else "red")
    if not (budget.daily and budget.per_transaction):
        left.append(". A limit is 0, so only free things work.")
    elif budget.has_ended:
        left.append(". Spending has ended, so only free things work.")
    elif budget.remaining < budget.daily - budget.spent - budget.held:
        left.append(". The monthly limit leaves no more.")
    above, month = budget.approval_above, None
    if budget.monthly is not None:
        month = f"{dollars(budget.spent_in_month, '')} spent of {dollars(budget.monthly)}"
    output.print_facts(
        [
            ("Left", left),
            ("Spent", dollars(budget.spent)),
            ("Held", f"{dollars(budget.held)}, for unfinished purchases" if budget.held else None),
            ("Last 30 days", month),
            ("Spending ends", None if budget.until is None else output.when(budget.until)),
            ("Per purchase", f"at most {dollars(budget.per_transaction or '0')}"),
            ("Approval", "not needed for the price alone" if above is None else f"needed above {dollars(above)}"),
        ]
    )


def _print_pairings(runtime: "Runtime", view: "Overview") -> None:
    if not (view.machine_count or view.pairings):
        return
    heading("Pairings")
    if not view.pairings:
        explain("  None yet. Ask the agent to pair with your machine; then it can buy for it.")
        return
    print_pairings(runtime, view.pairings[:MAX_ROWS], view.fleet)
    if (total := sum(view.pairing_counts.values())) > MAX_ROWS:
        counts = ", ".join(f"{count:,} {state}" for state, count in sorted(view.pairing_counts.items()))
        suggest(runtime.installation, f"There are {total:,} ({counts}). To see more", "`pairwarden pairings`")


def _print_connections(view: "Overview") -> None:
    if known := {connection.name: connection for connection in view.connections}:
        heading("Connections")
        output.print_table(("Name", "Protocol", "Address"), ((c.name, c.protocol, c.url) for c in known.values()))


def _print_wrong_dates(runtime: "Runtime", count: int) -> None:
    if count:
        heading(f"{counted(count, 'purchase')} dated in the future")
        lead = "Until then it counts against every limit. If this computer's clock was wrong"
        suggest(runtime.installation, lead, "`pairwarden orders redate`")


def _print_open_matters(runtime: "Runtime", view: "Overview") -> None:
    """Last, so that they are what stays on the screen."""
    if view.unfinished:
        heading(counted(len(view.unfinished), "unfinished purchase"))
        print_purchases(runtime, view.unfinished[:MAX_ROWS], view.fleet)
        if len(view.unfinished) > MAX_ROWS:
            suggest(runtime.installation, "To see them all", "`pairwarden orders --unfinished`")
    if view.waiting:
        heading(f"{counted(len(view.waiting), 'request')} waiting for your approval")
        print_waiting(runtime, view.waiting[:MAX_ROWS], view.fleet)
        if len(view.waiting) > MAX_ROWS:
            suggest(runtime.installation, "To see them all", "`pairwarden approvals`")
    if not (view.unfinished or view.waiting):
        say()
        say("No approval is waiting, and no purchase is unfinished.")
