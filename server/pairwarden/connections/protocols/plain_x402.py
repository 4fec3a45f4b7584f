"""Any HTTP service that asks for payment with a standard 402. It has no registration and no discovery."""

from typing import Any

from pairwarden.connections.adapter import Adapter, Plan
from pairwarden.connections.exchange import Request
from pairwarden.connections.routes import Route, allowed_routes
from pairwarden.http import Reply
from pairwarden.payments.x402 import Authorization


class PlainX402(Adapter):
    async def discover(self) -> dict[str, Any]:
        await self.link.fetch(self.link.settings.url)  # any answer shows that it is there
        return {}

    async def capabilities(self) -> list[dict[str, Any]]:
        return [{"capability": route} for route in allowed_routes(self.link)]

    async def plan(self, capability: str, arguments: dict[str, Any]) -> Plan:
        route = Route.allowed_by(self.link, capability)
        route.check(self.link, arguments)
        return Plan(only_reads=route.method == "GET")

    async def send(self, request: Request, payment: Authorization | None) -> Reply:
        headers = {payment.header_name: payment.header} if payment else {}
        return await Route.allowed_by(self.link, request.capability).send(self.link, request.arguments, headers)
