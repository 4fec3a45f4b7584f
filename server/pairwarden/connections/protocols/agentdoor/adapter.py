"""An AgentDoor service's routes, as capabilities."""

from typing import Any

from pairwarden.connections.adapter import Adapter, Plan
from pairwarden.connections.cached import DISCOVERY_SECONDS, Cached
from pairwarden.connections.descriptions.calling import RouteCall
from pairwarden.connections.descriptions.known import KnownRoutes
from pairwarden.connections.exchange import Request
from pairwarden.connections.link import Link, headers_with
from pairwarden.connections.protocols.agentdoor.codes import ROUTE_CODES, code_of
from pairwarden.connections.protocols.agentdoor.credentials import Credentials
from pairwarden.connections.protocols.agentdoor.discovery import find_door
from pairwarden.connections.replies import failure_in, refusal, result_in
from pairwarden.http import Reply, with_retries
from pairwarden.payments.x402 import Authorization
from pairwarden.text import without_none


class AgentDoor(Adapter):
    codes = ROUTE_CODES
    key_roles = ("",)
    known_routes: KnownRoutes

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._door = Cached(lambda: find_door(link), DISCOVERY_SECONDS)
        self.known_routes = KnownRoutes(link)

    async def discover(self) -> dict[str, Any]:
        return (await self._door.refresh()).about()

    async def connect(self) -> dict[str, Any]:
        door = await self._door.get()
        kept, _ = await with_retries(Credentials(self.link, door).current)
        granted = {name: kept.get(name) for name in ("agent_id", "scopes", "x402_wallet")}
        about = door.about() | without_none(granted)
        wanted = self.link.settings.scopes
        if missing := [scope for scope in wanted if scope not in about.get("scopes", wanted)]:
            about["scopes_missing"] = missing
            about["next_step"] = self.link.spelled(
                "Scopes are fixed at registration. The owner can ask for them anew with "
                "`pairwarden connections forget NAME --new-key`."
            )
        return about

    async def capabilities(self) -> list[dict[str, Any]]:
        """AgentDoor lists scopes and no routes, so these are the owner's, and any that the service documents."""
        if not (await self.known_routes.document()).routes:
            return await self.known_routes.listed()
        return await self.known_routes.listed(is_hidden=(await self._door.get()).owns)

    async def plan(self, capability: str, arguments: dict[str, Any]) -> Plan:
        route = (await RouteCall.of(self.known_routes, capability, arguments)).route
        door = await self._door.get()
        if any(map(door.owns, route.possible_urls(self.link))):
            raise refusal("CAPABILITY_NOT_ALLOWED", "That is AgentDoor's own endpoint. Pairwarden signs in by itself.")
        await with_retries(Credentials(self.link, door).current)
        return Plan(only_reads=route.method == "GET")

    async def send(self, request: Request, payment: Authorization | None) -> Reply:
        call = await RouteCall.of(self.known_routes, request.capability, request.arguments)
        credentials = Credentials(self.link, await self._door.get())
        kept, bearer = await credentials.current()
        reply = await call.route.send(self.link, call.arguments, headers_with(bearer, payment), call.layout)
        if reply.status == 401:
            kept, bearer = await credentials.current(refused=kept)
            reply = await call.route.send(self.link, call.arguments, headers_with(bearer, payment), call.layout)
            if reply.status == 401:
                await credentials.prefer_api_key(refused=kept)
        if payment is None:
            await call.before_paying(reply, skip_input_check=request.skip_input_check)
        return reply

    def read(self, reply: Reply) -> Any:
        if not reply.ok:
            raise self.link.named_in(failure_in(reply, self.codes, code_of(reply)))
        return result_in(reply)
