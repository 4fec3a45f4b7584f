"""Any HTTP service that asks for payment with a standard 402. It has no registration."""

from typing import Any

from pairwarden.connections.adapter import Adapter, Plan
from pairwarden.connections.descriptions.calling import RouteCall
from pairwarden.connections.descriptions.known import KnownRoutes
from pairwarden.connections.exchange import Request
from pairwarden.connections.link import Link
from pairwarden.http import Reply
from pairwarden.payments.x402 import Authorization


class PlainX402(Adapter):
    known_routes: KnownRoutes

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.known_routes = KnownRoutes(link)

    async def discover(self) -> dict[str, Any]:
        await self.link.fetch(self.link.settings.url)  # any answer shows that it is there
        return {}

    async def capabilities(self) -> list[dict[str, Any]]:
        return await self.known_routes.listed()

    async def plan(self, capability: str, arguments: dict[str, Any]) -> Plan:
        call = await RouteCall.of(self.known_routes, capability, arguments)
        return Plan(only_reads=call.route.method == "GET")

    async def send(self, request: Request, payment: Authorization | None) -> Reply:
        headers = {payment.header_name: payment.header} if payment else {}
        call = await RouteCall.of(self.known_routes, request.capability, request.arguments)
        reply = await call.route.send(self.link, call.arguments, headers, call.layout)
        if payment is None:
            await call.before_paying(reply, skip_input_check=request.skip_input_check)
        return reply
