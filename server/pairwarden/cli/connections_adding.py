"""What `pairwarden connections add` does and says."""

import sys
from typing import TYPE_CHECKING, Any

import typer

from pairwarden.cli.output import print_table, say
from pairwarden.errors import PairwardenError
from pairwarden.settings.connections import Connection
from pairwarden.settings.installation import Installation
from pairwarden.text import amount_text, is_identifier, quoted

if TYPE_CHECKING:
    from pairwarden.connections.descriptions.description import Description, Price
    from pairwarden.connections.detection import Detected
    from pairwarden.runtime import Runtime

MAX_NAMED = 20

_WITH_NO_LIST = {"agentdoor": "any GET route", "x402": "any GET route", "agentpmt": "anything in its catalogue"}


async def add_connection(runtime: "Runtime", name: str, table: dict[str, Any], *, update: bool, yes: bool) -> None:
    from pairwarden.connections.detection import add_command, detect
    from pairwarden.settings.editing import edit_config

    installation = runtime.installation
    before = installation.settings.connections
    declined: list[str] = []
    if update:
        require_connection(installation, name)
    elif name in before:
        message = f"There is a connection named {name} already."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Choose another name, or give --update.")
    elif "protocol" not in table:
        found = await detect((await runtime.agent()).context, name, _draft(installation, name, table))
        table = {"protocol": found.protocol, **table}
        _tell_of(found, has_key="api_key" in table)
        if "api_key" in table and found.key_header:
            table.setdefault("api_key_header", found.key_header)
        if scopes := [offer["scope"] for offer in found.about.get("scopes_offered", ())]:
            _check_offered(table.setdefault("scopes", scopes), scopes)
        if found.about.get("modes") == ["autonomous"]:
            table.setdefault("mode", "autonomous")
        if "allow" not in table and (patterns := [route.pattern for route in found.proposal]):
            if _accepts(found.proposal, yes):
                table["allow"] = patterns
            else:
                declined = patterns
    edit_config(installation, {"connections": {name: table}})

    added = installation.settings.connections[name]
    say(f"{'Changed' if update else 'Added'} {name}: {added.protocol} at {added.url}")
    say(f"The agent may now call {what_is_allowed(added)}. Whatever costs money counts against your limits.")
    if declined:
        command = add_command(name, added.url, "--update", "--allow", ",".join(declined))
        say(installation.spell(f"To allow the routes above instead, run {command}."))
    if added.scopes:
        say(f"It asks for the scopes {', '.join(added.scopes)}.")
    if added.protocol == "agents-chain" and not (added.host_thumbprint or added.enrol_path):
        say(installation.spell(f"The operator must enrol it first: see `pairwarden connections key {name}`."))
    if added.protocol == "agent-auth" and added.mode == "delegated":
        say("Its first call gives a code, with which you approve the agent at the service.")
    if not before:
        say("Restart your MCP host to show the connection tools.")


def _draft(installation: Installation, name: str, table: dict[str, Any]) -> Connection:
    """Checks the name and the URL before anything is contacted."""
    reach: dict[str, Any] = {
        key: table[key] for key in ("url", "allow_insecure_http", "api_key", "api_key_header") if key in table
    }
    routes = [pattern for pattern in table.get("allow", ()) if " /" in pattern]
    draft = {"protocol": "x402", "allow": routes, **reach}
    return installation.settings_with({"connections": {name: draft}}).connections[name]


def _tell_of(found: "Detected", *, has_key: bool) -> None:
    if found.is_assumed:
        say("Nothing that was tried asked for payment, and a POST cannot be tried. It is taken for an x402 seller.")
        say("A route with no listed price may be free, and may change something.")
    if found.left_out:
        say(f'{found.left_out:,} routes are left out of the list below. Allow those with a pattern, as in "* /**".')
    if found.key_header and not has_key:
        header = found.key_header if is_identifier(found.key_header) else "HEADER"
        say(f"Its document names an API key. If you have one, run this again with --update --api-key-header {header}.")


def _check_offered(wanted: list[str], offered: list[str]) -> None:
    if unknown := [scope for scope in wanted if scope not in offered]:
        message = f"The service does not offer the scope {', '.join(unknown)}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step=f"Choose from {', '.join(offered)}.")


def require_connection(installation: Installation, name: str) -> None:
    if name not in (known := installation.settings.connections):
        next_step = f"Choose from {', '.join(known)}." if known else "Add the connection first."
        raise PairwardenError("NOT_FOUND", f"No connection is named {name}.", next_step=next_step)


def what_is_allowed(connection: Connection) -> str:
    named = connection.allow or connection.capabilities
    listed = ", ".join(named[:MAX_NAMED]) + (f" and {len(named) - MAX_NAMED} more" if named[MAX_NAMED:] else "")
    return listed or _WITH_NO_LIST.get(connection.protocol, "whatever the service grants")


def _accepts(proposal: list["Description"], yes: bool) -> bool:
    """The list is the seller's own account of itself, so it applies only if the owner says so."""
    say("The seller describes these routes:")
    rows = [(route.pattern, _price_text(route.price), quoted(route.summary, 60) or "") for route in proposal]
    print_table(("Route", "Price", "What it does"), rows)
    return yes or (sys.stdin.isatty() and typer.confirm("Let the agent call these, and no others?"))


def _price_text(price: "Price | None") -> str:
    if price is None or price.amount is None:
        return "none listed" if price is None else "varies"
    if price.most is not None:
        return f"{amount_text(price.amount)} to {amount_text(price.most)} USD"
    return f"{'' if price.is_fixed else 'about '}{amount_text(price.amount)} USD"
