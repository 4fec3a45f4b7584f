"""The options that describe an agent."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pairwarden.owner.input_files import read_machines


def _list_option(flag: str, metavar: str, what: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{what}. Repeat it, or use commas.", rich_help_panel="Profile")


def _option(metavar: str, what: str) -> Any:
    return typer.Option(metavar=metavar, help=what, rich_help_panel="Profile")


Subject = Annotated[str | None, typer.Option(help="The `sub` claim of its tokens from your OAuth issuer.")]
Machines = Annotated[list[str] | None, _list_option("--machine", "ID", "A machine that it acts for")]
MachinesFile = Annotated[Path | None, typer.Option(help="More machines, one a line.", rich_help_panel="Profile")]
Connections = Annotated[list[str] | None, _list_option("--connection", "NAME", "A connection that it may use")]
PerTransaction = Annotated[str | None, _option("USD", "Limit per purchase. Unset, it is 0.")]
Daily = Annotated[str | None, _option("USD", "Limit for any 24 hours. Unset, it is 0.")]
ApprovalAbove = Annotated[str | None, _option("USD", "Purchases above this need your approval.")]
Monthly = Annotated[str | None, _option("USD", "Limit for any 30 days.")]
PurchasesPerHour = Annotated[str | None, _option("N", "Limit on paid purchases in any hour.")]
Until = Annotated[str | None, _option("DATE", "When its spending ends.")]
RepeatWindow = Annotated[str | None, _option("TIME", "How long a repeated call with no key is replayed, such as 10m.")]
AllowedPayees = Annotated[list[str] | None, _list_option("--allow-payee", "ADDRESS", "Pay only this address")]
AllowedSkills = Annotated[list[str] | None, _list_option("--allow-skill", "KEY", "Only this skill")]
DeniedSkills = Annotated[list[str] | None, _list_option("--deny-skill", "KEY", "Never this skill")]
AllowedServices = Annotated[list[str] | None, _list_option("--allow-service", "ID", "Only this service")]
DeniedServices = Annotated[list[str] | None, _list_option("--deny-service", "ID", "Never this service")]


def profile_changes(options: dict[str, Any]) -> dict[str, Any]:
    """The profile's fields among the options, each as the text that was typed."""
    from_file = [] if options["machines_file"] is None else read_machines(Path(options["machines_file"]))
    from pairwarden.store.agents import Profile

    typed = {name: options[name] for name in Profile.model_fields if options.get(name) not in (None, (), [])}
    if from_file:
        typed["machines"] = [*typed.get("machines", ()), *from_file]
    return {name: value if isinstance(value, str) else ",".join(value) for name, value in typed.items()}
