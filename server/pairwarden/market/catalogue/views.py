"""Services and prices, as the model is shown them."""

import json
from typing import Any

from pairwarden.market import wire
from pairwarden.market.catalogue.contracts import describe_input, filled_by_us
from pairwarden.pages import fits, fitting
from pairwarden.text import optional_amount_text, quoted, without_none

MAX_DESCRIPTION_CHARS = 4000
MAX_LISTED = 40


def brief(service: wire.Service, description_chars: int = 200) -> dict[str, Any]:
    return without_none(
        {
            "service_id": service.id,
            "name": quoted(service.name, 100),
            "service_type": service.service_type,
            "skill_key": service.skill_key,
            "provider": quoted(service.provider_label, 100),
            "company": quoted(service.company_name, 100),
            "description": quoted(service.description, description_chars),
            "operations": [quoted(name, 80) for name in service.operations[:MAX_LISTED]],
            "execution_mode": quoted(service.execution_mode, 40),
            "integration_status": quoted(service.integration_status, 40),
            "region": quoted(service.region, 40),
        }
    )


def in_full(service: wire.Service) -> dict[str, Any]:
    return brief(service, MAX_DESCRIPTION_CHARS) | without_none(
        {
            "capabilities": [quoted(name, 80) for name in service.capabilities[:MAX_LISTED]],
            "operations": [_operation(service, name) for name in service.operation_names[:MAX_LISTED]],
            "handoff": service.handoff and describe_handoff(service.handoff),
        }
    )


def describe_handoff(handoff: wire.Handoff) -> dict[str, Any]:
    return without_none(
        {"label": quoted(handoff.label), "url": quoted(handoff.url, 2000), "notes": _notes(handoff.notes, 2000)}
    )


def describe_price(quote: wire.Quote) -> dict[str, Any]:
    pricing = quote.pricing
    metered = quote.is_estimate and pricing.is_metered
    return {"price": optional_amount_text(quote.price)} | without_none(
        {
            "currency": quoted(pricing.currency or quote.payment.symbol or "USD", 20),
            "price_is_estimate": quote.is_estimate or None,
            "rate": {"amount": optional_amount_text(pricing.amount), "per": quoted(pricing.rate, 40)}
            if metered
            else None,
            "price_notes": _notes(pricing.notes, 300),
            "payment_rail": quoted(quote.payment.rail, 40),
        }
    )


def describe_quote(quote: wire.Quote, service: wire.Service | None) -> dict[str, Any]:
    contract = service.contract(quote.operation) if service else None
    supplied = filled_by_us(service.service_type, quote.operation) if service else ()
    return {"service_id": quote.service_id, "skill_key": quote.skill_key, **describe_price(quote)} | without_none(
        {
            "name": quoted(service.name, 100) if service else None,
            "operation": quote.operation,
            "execution_mode": quoted(quote.execution_mode, 40),
            "integration_status": quoted(quote.integration_status, 40),
            "expires_at": quoted(quote.expires_at, 40),
            "input_fields": describe_input(contract, 120, supplied) if contract else None,
            "input_notes": _notes(contract.notes, 300) if contract else None,
        }
    )


def page_of_quotes(quotes: list[dict[str, Any]]) -> dict[str, Any]:
    """Where the host's page is too small for all, input fields are left out before any quote is."""
    if not fits(quotes):
        quotes = [brief_if_long(quote, 1 / len(quotes)) for quote in quotes]
    if (left := len(quotes) - len(shown := fitting(quotes))) == 0:
        return {"quotes": shown}
    return {"quotes": shown, "next_step": f"{left} more quotes do not fit this answer. Narrow the search to see them."}


def brief_if_long(quote: dict[str, Any], share_of_page: float) -> dict[str, Any]:
    if "input_fields" not in quote or fits(quote, share_of_page):
        return quote
    rest = {name: value for name, value in quote.items() if name != "input_fields"}
    return rest | {"input_notes": "Call describe_service for its input."}


def _operation(service: wire.Service, name: str) -> dict[str, Any]:
    contract = service.contract(name) or wire.Contract(operation=name)
    example, supplied = contract.example_input, filled_by_us(service.service_type, name)
    if isinstance(example, dict):
        example = {key: value for key, value in example.items() if key not in supplied}
    outputs = [field.get("key") if isinstance(field, dict) else field for field in contract.output_fields[:MAX_LISTED]]
    return without_none(
        {
            "operation": quoted(name, 80),
            "summary": quoted(contract.summary, 1000),
            "notes": _notes(contract.notes, 2000),
            "acts_on_device": wire.acts_on_device(service.service_type, name) or None,
            "tool": ("read_service" if wire.is_direct_read(service, name) else "place_order")
            if service.is_device
            else None,
            "input_fields": describe_input(contract, 500, supplied),
            "output_fields": [quoted(key, 80) for key in outputs],
            "example_input": example if len(json.dumps(example)) <= 2000 else None,
        }
    )


def _notes(notes: Any, limit: int) -> str | None:
    return quoted(" ".join(map(str, notes)) if isinstance(notes, list) else notes, limit) or None
