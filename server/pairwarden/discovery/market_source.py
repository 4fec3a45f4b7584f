"""The market's services, as things to find: one for each operation."""

import json
import sys
import zlib
from collections.abc import AsyncIterator
from decimal import Decimal
from typing import Any

from pairwarden.context import AgentContext
from pairwarden.discovery.index_cache import IndexCache
from pairwarden.discovery.ranking import Texts
from pairwarden.discovery.source import Listing, Match, Source
from pairwarden.market import wire
from pairwarden.market.market import Market
from pairwarden.text import amount_text, quoted, without_none

MAX_OPERATIONS = 40  # of one service

_LEFT_OUT = ("execution_mode", "integration_status")  # the verdict says what follows from them


class MarketSource(Source):
    def __init__(self, context: AgentContext, market: Market, machine_id: str | None, state: object) -> None:
        self._market = market
        self._machine_id = machine_id
        self.cache = IndexCache(context, state, self._load)

    @staticmethod
    async def state_of(context: AgentContext, market: Market, machine_id: str | None) -> object:
        """The catalogue is read again after pairing, which adds the machine's devices to it."""
        settings, pairing = context.settings.market, None
        if machine_id is not None or len(settings.machines) == 1:
            pairing = await market.sessions.load(market.client.choose_machine(machine_id))
        return settings, pairing and (pairing.pairing_id, pairing.status)

    @property
    def named(self) -> dict[str, str]:
        return {"source": "market"}

    async def matches(self, listings: list[Listing], max_price: Decimal | None) -> list[Match]:
        wanted: list[tuple[wire.Service, str]] = [
            (_unpacked(listing.about), listing.identity[1]) for listing in listings
        ]
        quotes = await self._market.quotes.of_listings(wanted, max_price, self._machine_id)
        return [self._match(*pair, quote, max_price) for pair, quote in zip(wanted, quotes, strict=True)]

    async def _load(self) -> AsyncIterator[tuple[Listing, Texts]]:
        async for service in self._market.listings.each(self._machine_id):
            packed, price = _packed(service), service.pricing.amount if service.pricing else None
            for operation in filter(wire.is_id, service.operation_names[:MAX_OPERATIONS]):
                yield Listing(self, (service.id, sys.intern(operation)), price, packed), _texts(service, operation)

    def _match(self, service: wire.Service, operation: str, quote: Match, max_price: Decimal | None) -> Match:
        given: dict[str, Any] = {"machine_id": self._machine_id, "service_id": service.id, "operation": operation}
        given["input"] = {}
        tool = "read_service" if wire.is_direct_read(service, operation) else "place_order"
        if tool == "place_order":
            # With none, an estimate that proves too low is refused with a quote at the real price.
            is_sure = quote["price"] is not None and not quote.get("price_is_estimate")
            given["max_price"] = quote["price"] if is_sure else None if max_price is None else amount_text(max_price)
        shown = {key: value for key, value in quote.items() if key not in _LEFT_OUT}
        about = {"description": quoted(_what_it_does(service, operation))}
        return self.named | about | shown | {"call": {"tool": tool, "arguments": without_none(given)}}


def _packed(service: wire.Service) -> bytes:
    """As objects, a listing takes twenty times the room, and few are ever looked at again."""
    return zlib.compress(json.dumps(service.model_dump(exclude_defaults=True), default=str).encode())


def _unpacked(packed: bytes) -> wire.Service:
    return wire.Service.model_validate(json.loads(zlib.decompress(packed)))


def _texts(service: wire.Service, operation: str) -> Texts:
    contract = service.contract(operation) or wire.Contract(operation=operation)
    details = [service.service_type, service.provider_label or "", service.company_name or ""]
    details += [*service.capabilities, *(field.key for field in contract.input_fields)]
    title = f"{service.name[:100]} {operation} {(contract.summary or '')[:200]}"
    return Texts(title, service.description, " ".join(details))


def _what_it_does(service: wire.Service, operation: str) -> str:
    contract = service.contract(operation)
    return " ".join(dict.fromkeys(filter(None, [contract.summary if contract else None, service.description])))
