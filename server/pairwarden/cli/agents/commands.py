"""`pairwarden agents`: who may connect over HTTP, and what each may do."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pairwarden.cli.agents import bulk, profile_options
from pairwarden.cli.options import (
    HomeOption,
    JsonOption,
    ListsByDefault,
    NeverAsksOption,
    SandboxOption,
    YesOption,
    run_as_owner,
)
from pairwarden.cli.output import confirm, print_json, print_table, say

if TYPE_CHECKING:
    from pairwarden.runtime import Runtime
    from pairwarden.settings.model import Settings
    from pairwarden.store.agents import AgentRecord
    from pairwarden.store.transaction import Transaction

app = typer.Typer(
    cls=ListsByDefault, help="Manage the agents that connect over HTTP. With no command, this lists them."
)


Name = Annotated[str, typer.Argument(help="The agent's name.", show_default=False)]


@app.command()
def add(
    given: typer.Context,
    name: Name,
    machines: profile_options.Machines = None,
    machines_file: profile_options.MachinesFile = None,
    connections: profile_options.Connections = None,
    per_transaction: profile_options.PerTransaction = None,
    daily: profile_options.Daily = None,
    monthly: profile_options.Monthly = None,
    approval_above: profile_options.ApprovalAbove = None,
    purchases_per_hour: profile_options.PurchasesPerHour = None,
    until: profile_options.Until = None,
    repeat_window: profile_options.RepeatWindow = None,
    allowed_payees: profile_options.AllowedPayees = None,
    allowed_skill_keys: profile_options.AllowedSkills = None,
    denied_skill_keys: profile_options.DeniedSkills = None,
    allowed_service_ids: profile_options.AllowedServices = None,
    denied_service_ids: profile_options.DeniedServices = None,
    oauth_subject: profile_options.Subject = None,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Add an agent with keys of its own, and show its token once. With --oauth-subject it gets no token."""
    changes = profile_options.profile_changes(given.params)
    from pairwarden.owner.enrolment import profile_of
    from pairwarden.store import agents

    token = agents.new_token() if oauth_subject is None else None

    def work(tx: "Transaction", settings: "Settings") -> "AgentRecord":
        return agents.add(tx, name, profile_of({}, changes, settings), token=token, subject=oauth_subject)

    _report(_change(home, sandbox, work), token, as_json)


@app.command("set")
def change(
    given: typer.Context,
    name: Name,
    machines: profile_options.Machines = None,
    machines_file: profile_options.MachinesFile = None,
    connections: profile_options.Connections = None,
    per_transaction: profile_options.PerTransaction = None,
    daily: profile_options.Daily = None,
    monthly: profile_options.Monthly = None,
    approval_above: profile_options.ApprovalAbove = None,
    purchases_per_hour: profile_options.PurchasesPerHour = None,
    until: profile_options.Until = None,
    repeat_window: profile_options.RepeatWindow = None,
    allowed_payees: profile_options.AllowedPayees = None,
    allowed_skill_keys: profile_options.AllowedSkills = None,
    denied_skill_keys: profile_options.DeniedSkills = None,
    allowed_service_ids: profile_options.AllowedServices = None,
    denied_service_ids: profile_options.DeniedServices = None,
    oauth_subject: profile_options.Subject = None,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Change an agent, at once on every replica. A list replaces the earlier one, and `none` unsets an option."""
    from pairwarden.owner.enrolment import profile_of
    from pairwarden.store import agents

    if not (changes := profile_options.profile_changes(given.params)) and oauth_subject is None:
        raise typer.BadParameter("give at least one option to change")

    def work(tx: "Transaction", settings: "Settings") -> "AgentRecord":
        record = agents.get(tx, name) if oauth_subject is None else agents.give_subject(tx, name, oauth_subject)
        return agents.change_profile(tx, name, profile_of(record.profile, changes, settings)) if changes else record

    _report(_change(home, sandbox, work), None, as_json)


@app.command("token")
def replace_token(
    name: Name,
    yes: YesOption = False,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Give an agent a new token. The earlier one stops working, and a revoked agent is let in again."""
    from pairwarden.store import agents

    confirm(f"Give {name} a new token, and end any earlier one?", yes)
    token = agents.new_token()
    _report(_change(home, sandbox, lambda tx, _: agents.give_token(tx, name, token)), token, as_json)


@app.command()
def revoke(
    name: Name,
    yes: NeverAsksOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Revoke an agent at once. What it has begun to pay for still finishes, and its keys are kept."""
    from pairwarden.store import agents

    # It reads no settings and asks nothing, so that nothing stands in its way.
    run_as_owner(home, sandbox, lambda runtime: runtime.store.write(lambda tx: agents.revoke(tx, name), agent=name))
    say(f"{name} is revoked. Its keys, and any money that they hold, are kept.")


@app.command("list")
def list_agents(as_json: JsonOption = False, sandbox: SandboxOption = False, home: HomeOption = None) -> None:
    """List the agents."""
    from pairwarden.store import agents

    records = run_as_owner(home, sandbox, lambda runtime: runtime.store.read(agents.everyone))
    if as_json:
        print_json([record.as_dict() for record in records])
    elif records:
        _print_agents(records)
    else:
        say("There are no agents yet. `pairwarden agents add NAME` adds one.")


app.command("import")(bulk.import_agents)
app.command()(bulk.wallets)


def _change(
    home: Path | None, sandbox: bool, work: Callable[["Transaction", "Settings"], "AgentRecord"]
) -> "AgentRecord":
    async def run(runtime: "Runtime") -> "AgentRecord":
        settings = runtime.installation.settings
        return await runtime.store.write(lambda tx: work(tx, settings))

    return run_as_owner(home, sandbox, run)


def _report(record: "AgentRecord", token: str | None, as_json: bool) -> None:
    if as_json:
        print_json(record.as_dict() | ({"token": token} if token else {}))
        return
    _print_agents([record])
    if not record.profile.keys() & {"machines", "connections"}:
        say(f"It has no machine and no connection yet: `pairwarden agents set {record.name} --machine ID` gives one.")
    if token:
        say("Its token is shown only now. The agent sends it as `Authorization: Bearer TOKEN`.")
        say(token, style="bold")


def _print_agents(records: list["AgentRecord"]) -> None:
    def row(agent: dict[str, Any]) -> tuple[object, ...]:
        ways_in = ["token"] * agent["has_token"] + [f"OAuth: {agent['oauth_subject']}"] * bool(agent["oauth_subject"])
        machines = agent["machines"] if len(agent["machines"]) <= 3 else [f"{len(agent['machines'])} machines"]
        lists = (ways_in, machines, agent["connections"])
        amounts = (agent["per_transaction"], agent["daily"], agent["approval_above"])
        return (agent["name"], agent["status"], *(", ".join(names) for names in lists), *amounts)

    columns = ("Agent", "Status", "Signs in by", "Machines", "Connections", "Per purchase", "Daily", "Approval above")
    print_table(columns, (row(record.as_dict()) for record in records), whole=["Agent"])
