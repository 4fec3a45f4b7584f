"""`pairwarden services`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from pairwarden.cli import output
from pairwarden.cli.options import AgentOption, JsonOption, SandboxOption, SoundHomeOption, run_as_owner
from pairwarden.cli.output import explain, stacked
from pairwarden.settings.installation import DEFAULT_AGENT

if TYPE_CHECKING:
    from pairwarden.market import wire
    from pairwarden.runtime import Runtime

MAX_ROWS = 200


def services(
    query: Annotated[
        list[str] | None, typer.Argument(metavar="[QUERY]", help="Only those that have all of these words.")
    ] = None,
    machine: Annotated[
        str | None, typer.Option(metavar="ID", help="Whose devices to include. Not needed with one machine.")
    ] = None,
    agent: AgentOption = DEFAULT_AGENT,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: SoundHomeOption = None,
) -> None:
    """List the market's services, with the ids and skill keys that allow lists and deny lists name."""
    from pairwarden.owner.advice import advising_owner

    words = " ".join(query or ()).lower().split()

    async def show(runtime: "Runtime") -> None:
        with advising_owner():
            listed = await (await runtime.agent(agent)).market.listings.all(machine)
        found = [_described(service) for service in listed if _has_words(service, words)]
        if as_json:
            return output.print_json({"services": found})
        if not found:
            return explain("No service has all of those words." if listed else "The market lists no service.")
        rows = (
            (stacked(each["service_id"], each.get("name")), each["skill_key"], each["service_type"], _price(each))
            for each in found[:MAX_ROWS]
        )
        output.print_table(("Service id", "Skill key", "Type", "Price"), rows, whole=("Service id", "Skill key"))
        if len(found) > MAX_ROWS:
            explain(f"These are the first {MAX_ROWS} of {len(found):,}. Add words to narrow them, or --json for all.")
        return None

    run_as_owner(home, sandbox, show)


def _has_words(service: "wire.Service", words: list[str]) -> bool:
    names = (service.id, service.skill_key, service.service_type, service.name, service.provider_label or "")
    text = " ".join((*names, service.description, *service.operation_names)).lower()
    return all(word in text for word in words)


def _described(service: "wire.Service") -> dict[str, Any]:
    from pairwarden.market.catalogue.views import brief
    from pairwarden.text import optional_amount_text, quoted

    pricing, is_free = service.pricing, service.payment is not None and not service.payment.required
    price = "0" if is_free else optional_amount_text(pricing.per_order if pricing else None)
    return brief(service) | {"price": price, "currency": quoted((pricing and pricing.currency) or "USD", 20)}


def _price(described: dict[str, Any]) -> str:
    price = described["price"]
    return "not listed" if price is None else "free" if price == "0" else f"{price} {described['currency']}"
