"""Any HTTP service that asks for payment with a standard 402. It has no registration."""

from typing import Any

from pairwarden.connections.adapter import Plan
from pairwarden.connections.descriptions.calling import RouteCall
from pairwarden.connections.route_adapter import RouteAdapter
from pairwarden.errors import NeverSent


class PlainX402(RouteAdapter):
    may_ask_to_pay = True

    async def discover(self) -> dict[str, Any]:
        try:
            await self.link.fetch(self.link.settings.url)  # any answer shows that it is there
        except NeverSent as error:
            if "firewall" not in error.details or not await self.try_a_route():
                raise
        return {}

    async def capabilities(self) -> list[dict[str, Any]]:
        return await self.known_routes.listed()

    async def plan(self, capability: str, arguments: dict[str, Any]) -> Plan:
        call = await RouteCall.of(self.known_routes, capability, arguments)
        return Plan(only_reads=call.route.method == "GET")
