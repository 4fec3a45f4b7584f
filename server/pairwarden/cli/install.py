"""`pairwarden install` and `pairwarden uninstall`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pairwarden.cli.options import AnyHomeOption, SandboxOption, find_installation
from pairwarden.cli.output import say
from pairwarden.files import expand_user
from pairwarden.owner.hosts.catalogue import HOSTS, Host, System, find_host
from pairwarden.owner.hosts.entries import Outcome, entry_name, install_entry, uninstall_entry

HostArgument = Annotated[str, typer.Argument(metavar="HOST", help=f"One of: {', '.join(HOSTS)}.")]
ConfigFileOption = Annotated[
    Path | None,
    typer.Option(
        "--config-file",
        metavar="FILE",
        help="The host's settings file, such as a project's, in place of the user-wide one.",
        show_default=False,
    ),
]


def install(
    host: HostArgument,
    config_file: ConfigFileOption = None,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Add Pairwarden to a host, the app that runs your agent. Its other settings are kept, and no secret is written."""
    chosen, name = find_host(host), entry_name(sandbox)
    path = _config_path(chosen, config_file)
    installation = find_installation(home, sandbox=False)
    outcome = install_entry(chosen, path, installation.home, sandbox=sandbox)
    if outcome.changed:
        say(f"Installed {name} in {chosen.title}.", style="green")
    else:
        say(f"{chosen.title} already has {name}, up to date.")
    _report(chosen, path, outcome)
    if config_file is None and chosen.name in ("cursor", "vscode") and System.current().wsl_distribution:
        say(
            f"This is WSL, and {chosen.title} for Windows keeps its settings on the Windows side. If it does not list "
            "Pairwarden, run this again with --config-file and its mcp.json under /mnt/c/Users.",
            style="yellow",
        )
    if "archive-v0" in Path(sys.executable).parts:
        say(
            "This copy runs from uv's cache, and the entry breaks when that is cleaned. "
            "Install Pairwarden with `uv tool install`, and run this command again.",
            style="yellow",
        )
    if not sandbox and not installation.config_file.exists():
        say(installation.spell("There are no settings yet. Run `pairwarden init` to name a machine and limits."))


def uninstall(
    host: HostArgument,
    config_file: ConfigFileOption = None,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Remove Pairwarden from an MCP host. Keys, settings and records stay where they are."""
    chosen, name = find_host(host), entry_name(sandbox)
    path = _config_path(chosen, config_file)
    outcome = uninstall_entry(chosen, path, sandbox=sandbox)
    if outcome.changed:
        say(f"Removed {name} from {chosen.title}.", style="green")
    else:
        say(f"{chosen.title} has no entry named {name}.")
    _report(chosen, path, outcome)
    folder = find_installation(home, sandbox=False).home
    if outcome.changed and folder.exists():
        say(f"Your keys and records stay in {folder}.")
        if not sandbox:
            from pairwarden.cli.wallet_view import say_what_is_left

            say_what_is_left(home)


def _config_path(host: Host, given: Path | None) -> Path:
    return expand_user(given).absolute() if given else host.config_file()


def _report(host: Host, path: Path, outcome: Outcome) -> None:
    say(f"  File:   {path}")
    if outcome.backup:
        say(f"  Backup: {outcome.backup}")
    if outcome.changed:
        say(host.restart)
