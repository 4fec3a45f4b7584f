"""`pairwarden agents`: who may connect over HTTP, and what each may do."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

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
from pairwarden.errors import PairwardenError

if TYPE_CHECKING:
    from pairwarden.runtime import Runtime
    from pairwarden.settings.model import Settings
    from pairwarden.store.agents import AgentRecord, Profile
    from pairwarden.store.transaction import Transaction

MAX_MACHINES_FILE_BYTES = 4 * 1024 * 1024

app = typer.Typer(cls=ListsByDefault, help="Manage the agents that connect over HTTP.")


def _list_option(flag: str, what: str) -> Any:
    return typer.Option(flag, metavar="NAME", help=f"{what}. Repeat it, or use commas.", rich_help_panel="Profile")


def _amount_option(what: str) -> Any:
    return typer.Option(metavar="DOLLARS", help=what, rich_help_panel="Profile")


Name = Annotated[str, typer.Argument(help="The agent's name.", show_default=False)]
Subject = Annotated[str | None, typer.Option(help="The `sub` claim of its tokens from your OAuth issuer.")]
Machines = Annotated[list[str] | None, _list_option("--machine", "A machine that it acts for")]
MachinesFile = Annotated[Path | None, typer.Option(help="More machines, one a line.", rich_help_panel="Profile")]
Connections = Annotated[list[str] | None, _list_option("--connection", "A connection of config.toml that it may use")]
PerTransaction = Annotated[str | None, _amount_option("Most for one purchase. Not set is 0.")]
Daily = Annotated[str | None, _amount_option("Most in any 24 hours. Not set is 0.")]
ApprovalAbove = Annotated[str | None, _amount_option("Anything dearer waits for your approval.")]
AllowedSkills = Annotated[list[str] | None, _list_option("--allow-skill", "Only this skill")]
DeniedSkills = Annotated[list[str] | None, _list_option("--deny-skill", "Never this skill")]
AllowedServices = Annotated[list[str] | None, _list_option("--allow-service", "Only this service")]
DeniedServices = Annotated[list[str] | None, _list_option("--deny-service", "Never this service")]


@app.command()
def add(
    given: typer.Context,
    name: Name,
    machines: Machines = None,
    machines_file: MachinesFile = None,
    connections: Connections = None,
    per_transaction: PerTransaction = None,
    daily: Daily = None,
    approval_above: ApprovalAbove = None,
    allowed_skill_keys: AllowedSkills = None,
    denied_skill_keys: DeniedSkills = None,
    allowed_service_ids: AllowedServices = None,
    denied_service_ids: DeniedServices = None,
    oauth_subject: Subject = None,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Add an agent with keys of its own, and show its token once. With --oauth-subject it gets no token."""
    from pairwarden.store import agents

    token, changes = agents.new_token() if oauth_subject is None else None, _profile_changes(given.params)

    def work(tx: "Transaction", settings: "Settings") -> "AgentRecord":
        return agents.add(tx, name, _profile({}, changes, settings), token=token, subject=oauth_subject)

    _report(_change(home, sandbox, work), token, as_json)


@app.command("set")
def change(
    given: typer.Context,
    name: Name,
    machines: Machines = None,
    machines_file: MachinesFile = None,
    connections: Connections = None,
    per_transaction: PerTransaction = None,
    daily: Daily = None,
    approval_above: ApprovalAbove = None,
    allowed_skill_keys: AllowedSkills = None,
    denied_skill_keys: DeniedSkills = None,
    allowed_service_ids: AllowedServices = None,
    denied_service_ids: DeniedServices = None,
    oauth_subject: Subject = None,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Change an agent, at once on every replica. A list replaces the earlier one, and `none` unsets an option."""
    from pairwarden.store import agents

    if not (changes := _profile_changes(given.params)) and oauth_subject is None:
        raise typer.BadParameter("give at least one option to change")

    def work(tx: "Transaction", settings: "Settings") -> "AgentRecord":
        record = agents.get(tx, name) if oauth_subject is None else agents.give_subject(tx, name, oauth_subject)
        return agents.change_profile(tx, name, _profile(record.profile, changes, settings)) if changes else record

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
    """Shut an agent out at once. What it has begun to pay for still finishes, and its keys are kept."""
    from pairwarden.store import agents

    # It reads no settings and asks nothing, so that nothing stands in its way.
    run_as_owner(home, sandbox, lambda runtime: runtime.store.write(lambda tx: agents.revoke(tx, name)))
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


def _change(
    home: Path | None, sandbox: bool, work: Callable[["Transaction", "Settings"], "AgentRecord"]
) -> "AgentRecord":
    async def run(runtime: "Runtime") -> "AgentRecord":
        settings = runtime.installation.settings
        return await runtime.store.write(lambda tx: work(tx, settings))

    return run_as_owner(home, sandbox, run)


def _profile_changes(options: dict[str, Any]) -> dict[str, Any]:
    """The profile's fields among the options, each as the text that was typed."""
    from pairwarden.store.agents import Profile

    typed = {name: options[name] for name in Profile.model_fields if options[name] not in (None, (), [])}
    if options["machines_file"] is not None:
        typed["machines"] = [*typed.get("machines", ()), *_read_machines(Path(options["machines_file"]))]
    return {name: value if isinstance(value, str) else ",".join(value) for name, value in typed.items()}


def _read_machines(path: Path) -> list[str]:
    from pairwarden.settings.values import decode_text

    try:
        with path.open("rb") as file:
            if len(raw := file.read(MAX_MACHINES_FILE_BYTES + 1)) > MAX_MACHINES_FILE_BYTES:
                raise ValueError(f"it is larger than {MAX_MACHINES_FILE_BYTES} bytes")
        if not (machines := decode_text(raw).split()):
            raise ValueError("it names no machine")
    except (OSError, ValueError) as error:
        raise _bad_profile(f"{path} cannot be used: {getattr(error, 'strerror', error)}") from None
    return machines


def _profile(earlier: dict[str, Any], changes: dict[str, Any], settings: "Settings") -> "Profile":
    from pydantic import ValidationError

    from pairwarden.store.agents import Profile

    if blank := [name for name, text in changes.items() if not text.strip()]:
        raise _bad_profile(f"{blank[0]} is blank; write none to unset it")  # most likely an unset shell variable
    try:
        profile = Profile(**{name: value for name, value in (earlier | changes).items() if value != "none"})
    except ValidationError as error:
        problem = error.errors()[0]
        raise _bad_profile(f"{problem['loc'][0]} {problem['msg'].removeprefix('Value error, ')}") from None
    if "connections" in changes and (unknown := set(profile.connections) - set(settings.connections)):
        raise _bad_profile(f"config.toml has no connection named {min(unknown)}")
    return profile


def _bad_profile(problem: str) -> PairwardenError:
    return PairwardenError("INVALID_ARGUMENTS", f"{problem}.", next_step="Nothing was changed.")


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

    columns = ("Agent", "Status", "Signs in by", "Machines", "Connections", "Each", "Daily", "Approval above")
    print_table(columns, (row(record.as_dict()) for record in records), whole=["Agent"])
