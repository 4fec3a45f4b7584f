"""The questions of `init`. A flag answers one in advance, and --yes keeps what is already set."""

from pathlib import Path

import typer

from pairwarden.cli.init.draft import Draft
from pairwarden.cli.options import run_on
from pairwarden.cli.output import explain, say
from pairwarden.errors import PairwardenError
from pairwarden.market import wire
from pairwarden.market.client import item, route
from pairwarden.runtime import Runtime
from pairwarden.settings.environment import blank_variables, read_env_file, set_variables, value_of
from pairwarden.settings.values import read_names
from pairwarden.text import amount_text, quoted

PEAQ_MARKET = "https://orchestration.peaq.xyz"
MAX_LISTED_MACHINES = 20

_URL, _MACHINES = "PEAQOS_ORCHESTRATION_URL", "PAIRWARDEN_MACHINE_ID"
_APPROVAL = "PAIRWARDEN_APPROVAL_ABOVE"


def wants_sandbox() -> bool:
    say("The sandbox is a local market with play money. It needs no account.")
    return not typer.confirm("Set up for the real market instead?", default=True)


def import_values(draft: Draft, env_file: Path | None, ignore_shell: bool) -> None:
    """The shell goes last, since it will go on overriding config.toml in this terminal."""
    nearby = Path(".env").absolute()
    if env_file is not None:
        _import_file(draft, env_file.expanduser().absolute())
    elif draft.ask and _looks_like_peaq(nearby) and typer.confirm(f"Import peaq's settings from {nearby}?", True):
        _import_file(draft, nearby)
    if ignore_shell or not (in_shell := set_variables(draft.terminal.environ)):
        return
    _list("This shell has settings that a desktop host will not inherit:", in_shell)
    if not draft.ask or typer.confirm("Save them, so that the host sees the same?", default=True):
        draft.take(in_shell, "The environment variable")
        if "PEAQOS_PRIVATE_KEY" in in_shell and "PEAQOS_OWS_WALLET" not in in_shell:
            draft.values.pop("PEAQOS_OWS_WALLET", None)


def choose_market(draft: Draft, url: str | None, machines: list[str]) -> None:
    if url is not None:
        draft.answer(_URL, url, "--url")
    elif draft.ask and _URL not in draft.values:
        _prompt(draft, _URL, "Market URL, or 'none'", draft.settings.market.url or PEAQ_MARKET, skip="none")
    if machines:
        draft.answer(_MACHINES, ",".join(machines), "--machine")
    if draft.settings.market.url is None or _URL in draft.cleared:
        return None
    while True:
        try:
            found = run_on(draft.installation, _find_machines)
            break
        except PairwardenError as error:
            if error.code not in ("AUTH_REQUIRED", "AUTH_INVALID"):
                return _go_on_without_market(draft, error)
            if not draft.ask:
                error.next_step = "Set PEAQOS_API_KEY in this shell or in the --env-file, and run the command again."
                raise
            say("The market wants an API key." if error.code == "AUTH_REQUIRED" else "The market refused that key.")
            _prompt(draft, "PEAQOS_API_KEY", "API key (hidden)", hidden=True)
    if not draft.settings.market.machines:
        _pick_machine(draft, found)
    return None


def choose_limits(draft: Draft, per_transaction: str | None, daily: str | None, approval_above: str | None) -> None:
    for variable, flag, given, question in (
        ("PAIRWARDEN_PER_TRANSACTION_LIMIT", "--per-transaction", per_transaction, "Most for one purchase, in USD"),
        ("PAIRWARDEN_DAILY_LIMIT", "--daily", daily, "Most in any 24 hours, in USD"),
        (_APPROVAL, "--approval-above", approval_above, "Ask you first above what price, or 'never'"),
    ):
        never = "never" if variable == _APPROVAL else None
        if given is not None and given.strip().lower() == never:
            draft.clear(variable)
        elif given is not None:
            draft.answer(variable, given, flag)
        elif draft.ask:
            now = value_of(draft.settings, variable)
            _prompt(draft, variable, question, never if now is None else amount_text(now), skip=never)


def _prompt(
    draft: Draft,
    variable: str,
    question: str,
    default: str | None = None,
    skip: str | None = None,
    hidden: bool = False,
) -> None:
    while True:
        answer = typer.prompt(question, default=default, hide_input=hidden)
        if answer.strip().lower() == skip:
            return draft.clear(variable)
        try:
            return draft.answer(variable, answer, "That answer")
        except PairwardenError as error:
            explain(error.message, style="yellow")


def _looks_like_peaq(path: Path) -> bool:
    try:
        return path.is_file() and bool(set_variables(read_env_file(path)))
    except PairwardenError as error:
        explain(f"Not imported: {error.message}", style="yellow")
        return False


def _import_file(draft: Draft, path: Path) -> None:
    values = read_env_file(path)
    if not (found := set_variables(values)):
        problem = f"{path} sets none of the variables that Pairwarden reads, such as PEAQOS_ORCHESTRATION_URL."
        raise PairwardenError("INVALID_ARGUMENTS", problem, next_step="Check the file, or leave out --env-file.")
    draft.take(found, f"{path},")
    _list(f"Importing from {path}:", found)
    for name in blank_variables(values):
        say(f"  {name} is blank, and left out")


def _list(heading: str, variables: dict[str, str]) -> None:
    say(heading)
    for name in variables:
        say(f"  {name}")


async def _find_machines(runtime: Runtime) -> list[wire.Machine]:
    """The machines that are already named, or else the first few that the market lists."""
    client = (await runtime.agent()).market.client
    found = []
    if named := runtime.installation.settings.market.machines:
        for machine_id in named[:MAX_LISTED_MACHINES]:
            try:
                found.append(item(wire.Machine, await client.read(route("machines", machine_id))))
            except PairwardenError as error:
                if error.code == "NOT_FOUND":
                    error.message = f"The market has no machine {machine_id}."
                    error.next_step = "Nothing was saved. Name the right one with --machine."
                raise
        return found
    async for machine in client.pages(wire.Machine, route("machines")):
        if len(found) <= MAX_LISTED_MACHINES and machine.status != "archived":
            found.append(machine)
    return found


def _go_on_without_market(draft: Draft, error: PairwardenError) -> None:
    """A named machine can be checked later, so limits can be changed while the market is down."""
    if error.code != "NOT_FOUND" and draft.settings.market.machines:
        return explain(f"{error.message} The machine was not checked.", style="yellow")
    if not draft.settings.market.machines:
        error.next_step = "Nothing was saved. Check the market's URL, or name the machine with --machine."
    raise error


def _pick_machine(draft: Draft, found: list[wire.Machine]) -> None:
    if not found:
        mend = "Register and activate one with peaq's own tools, and run the command again."
        raise PairwardenError("NOT_CONFIGURED", "The market lists no machine.", next_step=mend)
    say("The market lists:")
    listed = found[:MAX_LISTED_MACHINES]
    for number, machine in enumerate(listed, 1):
        say(f"  {number}. {quoted(machine.id, 80)}  {quoted(machine.display_name, 40)} ({quoted(machine.status, 20)})")
    if len(found) > len(listed):
        say("  ...and more, which you can name by id")
    if draft.ask:
        choice = typer.prompt("Act for which? Numbers or ids", default="1" if len(found) == 1 else None)
    elif len(found) == 1:
        choice = "1"
    else:
        raise PairwardenError("INVALID_ARGUMENTS", "There are several machines.", next_step="Name one with --machine.")
    by_number = {str(number): machine.id for number, machine in enumerate(listed, 1)}
    chosen = [by_number.get(word, word) for word in read_names(",".join(choice.split()) or "1")]
    draft.answer(_MACHINES, ",".join(chosen), "That answer")
    if not set(chosen) <= set(by_number.values()):
        run_on(draft.installation, _find_machines)
