"""Reading the market's catalogue. Asked with a pairing's token, it includes that machine's private services."""

from collections.abc import AsyncIterator
from typing import Any

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.market import wire
from pairwarden.market.client import MarketClient, item, parse, read_pages, route
from pairwarden.market.pairing.sessions import Sessions

CACHE_SECONDS = 300
MAX_CACHED = 256


class Listings:
    def __init__(self, context: AgentContext, client: MarketClient, sessions: Sessions) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._cache: dict[str, tuple[float, wire.Service]] = {}

    def cached(self, service_id: str) -> wire.Service | None:
        read_at, service = self._cache.get(service_id, (0, None))
        return service if abs(self._context.clock() - read_at) < CACHE_SECONDS else None

    async def service(self, service_id: str, machine_id: str | None, *, fresh: bool = False) -> wire.Service:
        if not fresh and (service := self.cached(service_id)):
            return service
        try:
            service = item(wire.Service, await self._read(machine_id, route("market", "services", service_id)))
        except PairwardenError as error:
            if error.code == "NOT_FOUND":
                error.message = "The market lists no service with that id."
                error.next_step = (
                    "Use a service_id from list_services, which shows a machine's devices once it is paired."
                )
            raise
        self._cache.pop(service_id, None)
        self._cache[service_id] = (self._context.clock(), service)
        if len(self._cache) > MAX_CACHED:
            del self._cache[next(iter(self._cache))]
        return service

    async def page(self, machine_id: str | None, **query: Any) -> wire.Page:
        return parse(wire.Page, await self._read(machine_id, "/market/services", **query))

    async def all(self, machine_id: str | None = None) -> list[wire.Service]:
        return [service async for service in self.each(machine_id)]

    def each(self, machine_id: str | None) -> AsyncIterator[wire.Service]:
        """A page at a time, since a large catalogue would not fit in memory."""
        return read_pages(wire.Service, lambda **paging: self._read(machine_id, "/market/services", **paging))

    async def _read(self, machine_id: str | None, path: str, **query: Any) -> dict[str, Any]:
        if machine_id is None and len(self._context.settings.market.machines) != 1:
            return await self._client.read(path, **query)
        machine = self._client.choose_machine(machine_id)
        return await self._sessions.read_if_paired(machine, path, machineId=machine, **query)
