"""The owner's commands. Each is imported only when it is run, so that `--help` and `serve` start fast."""

import importlib
import sys
from dataclasses import dataclass
from typing import Annotated

import typer

from pairwarden import __version__
from pairwarden.cli.help import with_plain_help
from pairwarden.errors import PairwardenError


@dataclass(frozen=True)
class Command:
    target: str  # "module:name" in this package; a function or a typer.Typer
    panel: str
    summary: str


COMMANDS = {
    "init": Command("init:init", "Set up", "Guided set-up: market, machine, limits and wallet."),
    "install": Command("install:install", "Set up", "Add Pairwarden to an MCP host."),
    "uninstall": Command("install:uninstall", "Set up", "Remove Pairwarden from an MCP host."),
    "doctor": Command("doctor:doctor", "Set up", "Check everything, and say how to fix what fails."),
    "check-market": Command(
        "check_market:check_market", "Set up", "Try pairing and ordering on your market, for free."
    ),
    "services": Command("services:services", "Set up", "The market's services, with their ids and skill keys."),
    "connections": Command("connections:app", "Set up", "Services on other protocols that the agent may call."),
    "keys": Command("keys.commands:app", "Set up", "Show, import, back up, restore and rotate keys."),
    "notifications": Command("notifications:app", "Set up", "Where you are told that an approval waits."),
    "passkeys": Command("passkeys:app", "Set up", "Approve with one tap, from this computer or a phone."),
    "machines": Command("machines:app", "Set up", "List the market's machines, and register one."),
    "backup": Command("backup:backup", "Set up", "Save everything to one encrypted file."),
    "restore": Command("backup:restore", "Set up", "Bring back a backup, also on a new computer."),
    "status": Command("status:status", "Watch and control", "Budget, pairings and whatever needs you."),
    "console": Command("console:console", "Watch and control", "Open the owner's web console."),
    "approvals": Command("approvals:approvals", "Watch and control", "List what waits for your approval."),
    "approve": Command("approvals:approve", "Watch and control", "Approve one waiting request."),
    "deny": Command("approvals:deny", "Watch and control", "Deny one waiting request, or all of them."),
    "orders": Command("orders:app", "Watch and control", "List purchases, and settle the unfinished ones."),
    "pairings": Command("pairings:app", "Watch and control", "List, change, pause and revoke pairings."),
    "audit": Command("audit:app", "Watch and control", "List, verify and export the audit log."),
    "freeze": Command("freeze:freeze", "Watch and control", "Stop all signing, paying and ordering at once."),
    "unfreeze": Command("freeze:unfreeze", "Watch and control", "Lift a freeze."),
    "wallet": Command("wallet:app", "Money", "Addresses, balances and funding. Take money out."),
    "limits": Command("limits:app", "Money", "Show and change what may be spent."),
    "statement": Command("statement:statement", "Money", "Every payment and refund, with totals, or as CSV."),
    "serve": Command("serve:serve", "Run", "Run the MCP server."),
    "demo": Command("demo.command:demo", "Run", "Watch a first purchase and a refusal, with play money."),
    "sandbox": Command("sandbox:sandbox", "Run", "Run the sandbox alone, for any client."),
    "agents": Command("agents:app", "Fleets", "Manage the agents that connect over HTTP."),
    "database": Command("database:app", "Fleets", "Move the records to PostgreSQL, or archive old ones."),
}


def main() -> None:
    chosen = sys.argv[1] if len(sys.argv) > 1 else None
    try:
        with_plain_help(typer.main.get_command(build_app(chosen)))(prog_name="pairwarden")
    except PairwardenError as error:
        from pairwarden.cli.output import print_error

        print_error(error)
        sys.exit(1)


def build_app(chosen: str | None) -> typer.Typer:
    # Pretty tracebacks could print local variables, and some of those are keys.
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    if chosen in COMMANDS:
        module, name = COMMANDS[chosen].target.split(":")
        target = getattr(importlib.import_module(f"{__package__}.{module}"), name)
        if isinstance(target, typer.Typer):
            app.add_typer(target, name=chosen)
        else:
            app.command(chosen)(target)
        return app
    for name, command in COMMANDS.items():
        app.command(name, help=command.summary, rich_help_panel=command.panel)(_listed_only)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"pairwarden {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Let an AI agent buy services within your limits. New here? Run `pairwarden demo`."""


def _listed_only() -> None:
    raise typer.BadParameter("the command must be the first word after pairwarden")
