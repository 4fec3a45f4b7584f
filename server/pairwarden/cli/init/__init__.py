"""`pairwarden init`. Questions first, then keys, then config.toml: a set-up that stops early changes no setting."""

from pathlib import Path
from typing import Annotated

import typer

from pairwarden.cli.options import HomeOption, SandboxOption, YesOption, find_installation, in_terminal
from pairwarden.cli.output import suggest
from pairwarden.errors import PairwardenError


def _option(name: str, metavar: str, purpose: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(name, metavar=metavar, help=purpose, show_default=False)
    return option


def init(
    url: Annotated[str | None, _option("--url", "URL", "The market (peaq's orchestrator).")] = None,
    machine: Annotated[list[str] | None, _option("--machine", "ID", "A machine to act for; may be repeated.")] = None,
    per_transaction: Annotated[str | None, _option("--per-transaction", "USD", "The most for one purchase.")] = None,
    daily: Annotated[str | None, _option("--daily", "USD", "The most in any 24 hours.")] = None,
    approval_above: Annotated[
        str | None, _option("--approval-above", "USD", "Ask you first above this price, or 'never'.")
    ] = None,
    env_file: Annotated[Path | None, _option("--env-file", "FILE", "Import a peaq .env file.")] = None,
    ignore_shell: Annotated[bool, typer.Option("--ignore-shell", help="Import nothing from this shell.")] = False,
    passphrase_file: Annotated[
        Path | None, _option("--passphrase-file", "FILE", "Where the keys' passphrase is kept for hosts.")
    ] = None,
    yes: YesOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Set up the market, machine, limits and wallet. Safe to run again: what you do not change stays."""
    from pairwarden.cli.init import questions, saving, summary
    from pairwarden.cli.init.draft import Draft

    for_real = url or machine or env_file or passphrase_file
    if sandbox and for_real:
        problem = "The sandbox has its own market, machine and keys."
        raise PairwardenError("INVALID_ARGUMENTS", problem, next_step="With --sandbox, give only limits.")
    if not (sandbox or yes or for_real or find_installation(home, sandbox).config_file.exists()):
        sandbox = questions.wants_sandbox()
    with in_terminal(find_installation(home, sandbox)) as installation:
        draft = Draft(installation, ask=not yes)
        if not sandbox:
            questions.import_values(draft, env_file, ignore_shell)
            questions.choose_market(draft, url, machine or [])
        questions.choose_limits(draft, per_transaction, daily, approval_above)
        saving.save(draft, passphrase_file)
        summary.show(draft)
    suggest(installation, "Next, add it to your host", "`pairwarden install claude-desktop`")
