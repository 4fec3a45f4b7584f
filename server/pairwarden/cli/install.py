"""`pairwarden install` and `pairwarden uninstall`."""

import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from pairwarden.cli.options import AnyHomeOption, SandboxOption, find_installation, in_terminal
from pairwarden.cli.output import explain, say, suggest
from pairwarden.errors import PairwardenError
from pairwarden.files import expand_user
from pairwarden.owner.hosts import (
    HOSTS,
    Host,
    Installed,
    Outcome,
    System,
    entry_name,
    find_host,
    install_entry,
    is_trusted,
    read_entry,
    uninstall_entry,
)
from pairwarden.owner.hosts.permissions import Permission
from pairwarden.settings.installation import Installation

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
    allow_tools: Annotated[
        bool,
        typer.Option("--allow-tools", help="The host does not ask before each of our tools. Your limits still hold."),
    ] = False,
    deny_commands: Annotated[
        bool, typer.Option("--deny-commands", help="The host refuses pairwarden commands in the agent's shell.")
    ] = False,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Add Pairwarden to a host, the app that runs your agent. Its other settings are kept, and no secret is written."""
    chosen = find_host(host)
    if chosen.guard is None and (allow_tools or deny_commands):
        message = f"Pairwarden cannot set the permissions of {chosen.title}."
        next_step = "Leave out --allow-tools and --deny-commands, and set them in the host itself."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step=next_step)
    path = _config_path(chosen, config_file)
    installation = find_installation(home, sandbox=False)
    entry = install_entry(chosen, path, installation.home, sandbox=sandbox, trusted=allow_tools)
    if entry.changed:
        say(f"Installed {entry.name} in {chosen.title}.", style="green")
    else:
        say(f"{chosen.title} already has {entry.name}, up to date.")
    _report(chosen, path, entry)
    if allow_tools and chosen.allow:
        _add(chosen.allow, entry, "Its tools are allowed in")
    if deny_commands and chosen.guard:
        _add(chosen.guard, entry, "The agent's shell is refused pairwarden commands in")
    with in_terminal(find_installation(home, sandbox)) as spelling:
        same_file = f" --config-file {shlex.quote(str(path))}" if config_file else ""
        _advise(spelling, chosen, entry, f"pairwarden install {chosen.name}{same_file}")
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
    with suppress(PairwardenError):  # a malformed entry is removed all the same
        name = entry.name if (entry := read_entry(chosen, path, sandbox=sandbox)) else name
    outcome = uninstall_entry(chosen, path, sandbox=sandbox)
    if outcome.changed:
        say(f"Removed {name} from {chosen.title}.", style="green")
    else:
        say(f"{chosen.title} has no entry named {name}.")
    _report(chosen, path, outcome)
    if outcome.changed and chosen.allow and config_file is None and chosen.allow.remove(name).changed:
        say(f"Its tools are no longer allowed in {chosen.allow.locate(System.current())}.")
    folder = find_installation(home, sandbox=False).home
    if outcome.changed and folder.exists():
        say(f"Your keys and records stay in {folder}.")
        if not sandbox:
            from pairwarden.cli.wallet_view import say_what_is_left

            say_what_is_left(home)


def _add(permission: Permission, entry: Installed, what: str) -> None:
    outcome = permission.add(entry.name)
    say(f"{what} {permission.locate(System.current())}.")
    if outcome.backup:
        say(f"  Backup: {outcome.backup}")


def _advise(installation: Installation, host: Host, entry: Installed, again: str) -> None:
    is_allowed = is_guarded = False
    with suppress(PairwardenError):  # a file that we were not asked to change
        is_allowed, is_guarded = is_trusted(host, entry), bool(host.guard and host.guard.is_set(entry.name))
    if not is_allowed:
        lead = f"{host.title} asks before a tool is used, and refuses when nobody is there. To run it without a person"
        suggest(installation, lead, f"`{again} --allow-tools`")
    if host.headless:
        explain(host.headless)
    if not host.has_shell:
        return
    risk = "An agent with a shell can run your commands: approve its own purchase, raise a limit or export a key."
    if is_guarded:
        risk = "Its rule stops the plain commands, but not an agent that sets out to get round it."
    explain(f"{host.title} gives the agent a shell. {risk}", style="yellow")
    if host.guard and not is_guarded:
        suggest(installation, f"To have {host.title} refuse those commands", f"`{again} --deny-commands`")


def _config_path(host: Host, given: Path | None) -> Path:
    return expand_user(given).absolute() if given else host.config_file()


def _report(host: Host, path: Path, outcome: Outcome) -> None:
    say(f"  File:   {path}")
    if outcome.backup:
        say(f"  Backup: {outcome.backup}")
    if outcome.changed:
        say(host.restart)
