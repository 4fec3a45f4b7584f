"""`pairwarden init`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli import output
from pairwarden.cli.options import AnyHomeOption, SandboxOption, YesOption, find_installation, in_terminal, run_on
from pairwarden.cli.output import explain, plain, say, suggest
from pairwarden.cli.qr_code import print_qr_code
from pairwarden.errors import PairwardenError
from pairwarden.files import expand_user
from pairwarden.owner.setup.answers import Answers
from pairwarden.settings.environment import read_env_file
from pairwarden.settings.installation import Installation
from pairwarden.text import visible

if TYPE_CHECKING:
    from pairwarden.owner.setup.summary import Summary


def _option(name: str, metavar: str, purpose: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(name, metavar=metavar, help=purpose, show_default=False)
    return option


def init(
    url: Annotated[
        str | None, _option("--url", "URL", "The market's address (peaq's orchestrator); or 'none'.")
    ] = None,
    machine: Annotated[list[str] | None, _option("--machine", "ID", "A machine to buy for; may be repeated.")] = None,
    per_transaction: Annotated[str | None, _option("--per-transaction", "USD", "Limit per purchase.")] = None,
    daily: Annotated[str | None, _option("--daily", "USD", "Limit per 24 hours.")] = None,
    monthly: Annotated[str | None, _option("--monthly", "USD", "Limit per 30 days; or 'none'.")] = None,
    approval_above: Annotated[
        str | None, _option("--approval-above", "USD", "Purchases above this need your approval; or 'never'.")
    ] = None,
    node: Annotated[
        list[str] | None,
        _option("--node", "CHAIN[=URL]", "A chain's node; without a URL, its public one. May be repeated."),
    ] = None,
    notify: Annotated[
        list[str] | None,
        _option("--notify", "desktop|URL", "Where to tell you of approvals; a test is sent. May be repeated."),
    ] = None,
    env_file: Annotated[Path | None, _option("--env-file", "FILE", "Import a peaq .env file.")] = None,
    ignore_shell: Annotated[bool, typer.Option("--ignore-shell", help="Import nothing from this shell.")] = False,
    passphrase_file: Annotated[
        Path | None, _option("--passphrase-file", "FILE", "Where the keys' passphrase is kept for hosts.")
    ] = None,
    yes: YesOption = False,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Set up the market, machine, limits and wallet. Safe to run again: what you do not change stays."""
    if env_file is not None:
        read_env_file(expand_user(env_file).absolute())  # a file that cannot be used is refused before any question
    from pairwarden.owner.setup.draft import Draft
    from pairwarden.owner.setup.steps import set_up

    answers = Answers(
        url=url,
        machines=machine or (),
        per_transaction=per_transaction,
        daily=daily,
        monthly=monthly,
        approval_above=approval_above,
        nodes=node or (),
        notify=notify or (),
        env_file=env_file,
        ignore_shell=ignore_shell,
        passphrase_file=passphrase_file,
    )
    for_real = url or machine or node or env_file or passphrase_file
    if sandbox and for_real:
        problem = "The sandbox has its own market, machine, chain and keys."
        raise PairwardenError("INVALID_ARGUMENTS", problem, next_step="With --sandbox, give only limits.")
    if not (sandbox or yes or for_real or find_installation(home, sandbox).config_file.exists()):
        say("The sandbox is a local market with play money. It needs no account.")
        sandbox = not typer.confirm("Set up for the real market instead?", default=True)
    with in_terminal(find_installation(home, sandbox)) as installation:
        draft = Draft(installation, _Terminal(), run_on, ask=not yes, in_person=sys.stdin.isatty())
        _show(installation, set_up(draft, answers))
    suggest(installation, "Next, add it to the app that runs your agent", "`pairwarden install claude-desktop`")


class _Terminal:
    def say(self, line: str) -> None:
        say(line)

    def explain(self, prose: str) -> None:
        say()
        explain(prose, style="dim")

    def warn(self, prose: str) -> None:
        explain(prose, style="yellow")

    def ask(self, question: str, default: str | None = None, *, hidden: bool = False) -> str:
        return str(typer.prompt(visible(question), default=default, hide_input=hidden))

    def agrees(self, question: str, *, default: bool) -> bool:
        return typer.confirm(visible(question), default=default)

    def confirm(self, question: str) -> None:
        output.confirm(question, yes=False)


def _show(installation: Installation, summary: "Summary") -> None:
    say()
    say(plain("Saved ", "green"), str(installation.config_file))
    for name, value in summary.facts.items():
        say(plain(f"  {name:<10}", "dim"), value)
    say()
    if installation.sandbox:
        say("The wallet already holds play money. Send it nothing real.")
    else:
        print_qr_code(summary.wallet)
        explain("The agent pays from this wallet. Send it a little, on the chain that your sellers are paid on:")
        for line in summary.funding:
            say(f"  {line}")
        explain(
            "Most sellers take x402, a signed payment that costs you no network fee (gas). To withdraw, "
            "or to pay by token transfer, the wallet also needs a little of the chain's own coin."
        )
        suggest(installation, "Before you send money, make a backup", "`pairwarden backup FILE`")
    for warning in summary.warnings:
        explain(warning, style="yellow")
    say()
