"""What agents-chain and Agent Auth share: a discovery document, and capabilities that have names."""

from dataclasses import dataclass
from typing import Any

from pairwarden.connections.constraints import Rules, agents_chain_violations, violated
from pairwarden.connections.link import Link
from pairwarden.connections.replies import refusal
from pairwarden.text import without_none

DOCUMENT = "agent-configuration"


@dataclass(frozen=True)
class Grant:
    capability: str
    is_active: bool
    constraints: Rules


def active(grants: list[Grant], capability: str) -> list[Grant]:
    return [grant for grant in grants if grant.capability == capability and grant.is_active]


def grant_in(entry: dict[str, Any], *, expired: bool = False) -> Grant:
    constraints = entry.get("constraints")
    is_active = entry.get("status") == "active" and not expired
    return Grant(str(entry.get("capability")), is_active, constraints if isinstance(constraints, dict) else {})


def endpoints_in(document: dict[str, Any]) -> dict[str, str]:
    listed = document.get("endpoints")
    return {name: path for name, path in listed.items() if isinstance(path, str)} if isinstance(listed, dict) else {}


def is_allowed(link: Link, capability: str) -> bool:
    return not link.settings.capabilities or capability in link.settings.capabilities


def check_owners_rules(link: Link, capability: str, arguments: dict[str, Any]) -> None:
    if not is_allowed(link, capability):
        raise refusal("CAPABILITY_NOT_ALLOWED", details={"capabilities": list(link.settings.capabilities)})
    # The stricter reading on both protocols: leaving an argument out, or wrapping it in a list, is no way past.
    rules = link.settings.constraints.get(capability, {})
    if broken := agents_chain_violations(rules, arguments, required=rules):
        raise violated(broken, "owner")


def described(link: Link, name: str, description: object, schema: object, grants: list[Grant] | None) -> dict[str, Any]:
    """An entry of `list_capabilities`. `granted` is left out where the grants are not known."""
    held = active(grants or [], name)
    return without_none(
        {
            "capability": name,
            "description": description,
            "arguments": schema,
            "granted": None if grants is None else bool(held),
            "constraints": held[0].constraints or None if held else None,
            "owner_constraints": link.settings.constraints.get(name),
        }
    )
