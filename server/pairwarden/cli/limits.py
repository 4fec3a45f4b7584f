"""`pairwarden limits`."""

from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pairwarden.cli import output
from pairwarden.cli.options import (
    AgentOption,
    HomeOption,
    JsonOption,
    ListsByDefault,
    NeverAsksOption,
    SandboxOption,
    SoundHomeOption,
    run_as_owner,
)
from pairwarden.cli.output import explain, heading, plain, say, suggest
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.settings.limit_values import deadline_text, duration_text

if TYPE_CHECKING:
    from pairwarden.owner.budgets import Standing
    from pairwarden.owner.limit_changes import Change
    from pairwarden.runtime import Runtime

app = typer.Typer(cls=ListsByDefault, help="Show and change what may be spent. With no command, this shows the limits.")

_LISTS = {
    "allowed_skill_keys": "Allowed skills",
    "denied_skill_keys": "Denied skills",
    "allowed_service_ids": "Allowed services",
    "denied_service_ids": "Denied services",
}


def _option(metavar: str, what: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=what, rich_help_panel="Limits", show_default=False)


@app.command("list")
def show(
    agent: AgentOption = DEFAULT_AGENT,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: SoundHomeOption = None,
) -> None:
    """Show every limit, and how much of each budget is left."""
    from pairwarden.owner.budgets import standing

    async def work(runtime: "Runtime") -> None:
        found = await standing(runtime, agent)
        if as_json:
            return output.print_json(found.as_dict())
        _print_standing(found)
        say()
        of_agent = "" if agent == DEFAULT_AGENT else f" --agent {agent}"
        if not of_agent and len(await runtime.agent_names()) > 1:
            explain("Each agent of the fleet has limits of its own. Add --agent NAME to see them.")
        return suggest(runtime.installation, "To change one", f"`pairwarden limits set{of_agent} --daily AMOUNT`")

    run_as_owner(home, sandbox, work)


@app.command("set")
def change(
    given: typer.Context,
    per_transaction: Annotated[str | None, _option("USD", "The most that one purchase may cost.")] = None,
    daily: Annotated[str | None, _option("USD", "The most in any 24 hours.")] = None,
    monthly: Annotated[str | None, _option("USD", "The most in any 30 days.")] = None,
    overall_daily: Annotated[str | None, _option("USD", "The most for all agents in any 24 hours.")] = None,
    approval_above: Annotated[str | None, _option("USD", "Purchases above this need your approval.")] = None,
    purchases_per_hour: Annotated[str | None, _option("COUNT", "The most paid purchases in any hour.")] = None,
    until: Annotated[str | None, _option("DATE", "The last day of spending, or the time at which it ends.")] = None,
    repeat_window: Annotated[
        str | None, _option("DURATION", "For this long, such as 10m, a repeated call is not paid again.")
    ] = None,
    allowed_payees: Annotated[
        list[str] | None,
        _option("ADDRESS", "Pay only these. Repeat it, or use commas.", "--allow-payee", "--allowed-payees"),
    ] = None,
    seller: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Set the amounts for this market service or connection alone."),
    ] = None,
    agent: AgentOption = DEFAULT_AGENT,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
    yes: NeverAsksOption = False,
) -> None:
    """Change limits, at once for running servers too. `none` removes a limit. Comments in config.toml stay."""
    from pairwarden.owner.budgets import standing
    from pairwarden.owner.limit_changes import LABELS, change_limits

    typed = {name: value for name in LABELS if (value := given.params[name]) not in (None, (), [])}
    typed = {name: value if isinstance(value, str) else ",".join(value) for name, value in typed.items()}
    if not typed:
        raise typer.BadParameter("give at least one limit to change, such as --daily 20")
    # An unset shell variable must not lift a limit.
    if blank := next((name for name, text in typed.items() if not text.strip(" \"'")), None):
        raise typer.BadParameter(f"--{blank.replace('_', '-')} is blank; to remove the limit, write none")

    async def work(runtime: "Runtime") -> None:
        changes = await change_limits(runtime, typed, by="command line", agent=agent, seller_id=seller)
        found = await standing(runtime, agent)
        if as_json:
            output.print_json(found.as_dict())
        else:
            place = str(runtime.installation.config_file) if agent == DEFAULT_AGENT else f"the profile of {agent}"
            say(f"Saved in {place}" + (f", for {seller}:" if seller else ":"), style="green")
            output.print_facts((LABELS[each.name], _from_to(each)) for each in changes)
        for each in changes:
            if each.overridden_by:
                warning = f"{LABELS[each.name]} is {_shown(each.name, each.after)}, from {each.overridden_by}."
                explain(warning, style="yellow", error=True)
        for remark in found.remarks:
            explain(remark, style="yellow", error=True)

    run_as_owner(home, sandbox, work)


def _print_standing(found: "Standing") -> None:
    from pairwarden.owner.limit_changes import LABELS, values_of
    from pairwarden.owner.wording import dollars

    say("Budgets" + ("" if found.agent == DEFAULT_AGENT else f" of {found.agent}"), style="bold")
    rows = (
        (
            budget.name,
            plain(dollars(budget.remaining, ""), "green" if budget.remaining else "red"),
            *(dollars(amount, "") for amount in (budget.most, budget.spent, budget.held)),
        )
        for budget in found.budgets
    )
    output.print_table(("Budget", "Left (USD)", "Of", "Spent", "Held"), rows)
    explain("Daily is any 24 hours, and monthly any 30 days. Held is for unfinished purchases.", style="dim")
    heading("Rules")
    limits, facts = found.limits, []
    for name, value in values_of(limits).items():
        if name == "purchases_per_hour" and value is not None:
            facts.append((LABELS[name], plain(f"{value} ({found.purchases_in_hour} in the last hour)")))
        elif name not in ("daily", "overall_daily") and (name != "monthly" or value is None):
            facts.append((LABELS[name], output.lines(_shown(name, value).replace(", ", "\n"))))
    facts += [(label, plain(", ".join(names))) for name, label in _LISTS.items() if (names := getattr(limits, name))]
    for seller_id, own in sorted(limits.sellers.items()):
        if own.per_transaction is not None:
            facts.append((f"Per purchase, {seller_id}", plain(dollars(own.per_transaction))))
    output.print_facts(facts)
    for remark in found.remarks:
        say()
        explain(remark, style="yellow")


def _from_to(change: "Change") -> str:
    before, after = _shown(change.name, change.before), _shown(change.name, change.after)
    return f"{after} (unchanged)" if before == after else f"{before} -> {after}"


def _shown(name: str, value: Any) -> str:
    from pairwarden.owner.wording import dollars

    if isinstance(value, Decimal):
        return dollars(value)
    if isinstance(value, datetime):
        text = deadline_text(value)
        return f"{'at' if ':' in text else 'after'} {text} ({output.relative_time(value.timestamp())})"
    if name == "allowed_payees":
        return ", ".join(value or ()) or "any"
    if name == "repeat_window":
        return duration_text(value) if value else "off"
    return "not set" if value is None else str(value)
