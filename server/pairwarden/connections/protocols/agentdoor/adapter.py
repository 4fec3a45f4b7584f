"""An AgentDoor service's routes, as capabilities."""

from contextlib import suppress
from typing import Any

from pairwarden.connections.adapter import Plan, Send
from pairwarden.connections.cached import DISCOVERY_SECONDS, Cached
from pairwarden.connections.descriptions.calling import RouteCall
from pairwarden.connections.link import Link, headers_with
from pairwarden.connections.protocols.agentdoor.codes import ROUTE_CODES, code_of
from pairwarden.connections.protocols.agentdoor.credentials import Credentials
from pairwarden.connections.protocols.agentdoor.discovery import find_door
from pairwarden.connections.replies import failure_in, refusal
from pairwarden.connections.route_adapter import RouteAdapter
from pairwarden.connections.routes import Route
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply, with_retries
from pairwarden.text import without_none


class AgentDoor(RouteAdapter):
    codes = ROUTE_CODES
    key_roles = ("",)

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._door = Cached(lambda: find_door(link), DISCOVERY_SECONDS)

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
        try:
            door = await self._door.get()
        except PairwardenError:
            if (await self.known_routes.document()).routes:
                raise  # they may include the protocol's own
            return await self.known_routes.listed()
        entries = await self.known_routes.listed(is_hidden=door.owns)
        return [
            {**entry, "description": door.in_words()}
            if "*" in entry["capability"] and "description" not in entry
            else entry
            for entry in entries
        ]

    async def keywords(self) -> str:
        with suppress(PairwardenError):
            return (await self._door.get()).in_words()
        return ""

    async def plan(self, capability: str, arguments: dict[str, Any]) -> Plan:
        route = (await RouteCall.of(self.known_routes, capability, arguments)).route
        door = await self._door.get()
        if await self.is_reserved(route):
            raise refusal("CAPABILITY_NOT_ALLOWED", "That is AgentDoor's own endpoint. Pairwarden signs in by itself.")
        await with_retries(Credentials(self.link, door).current)
        return Plan(only_reads=route.method == "GET")

    async def with_credential(self, send: Send) -> Reply:
        credentials = Credentials(self.link, await self._door.get())
        kept, bearer = await credentials.current()
        reply = await send(headers_with(bearer))
        if reply.status == 401:
            kept, bearer = await credentials.current(refused=kept)
            reply = await send(headers_with(bearer))
            if reply.status == 401:
                await credentials.prefer_api_key(refused=kept)
        return reply

    async def is_reserved(self, route: Route) -> bool:
        return any(map((await self._door.get()).owns, route.possible_urls(self.link)))

    def read(self, reply: Reply) -> Any:
        if not reply.ok:
            raise self.link.named_in(failure_in(reply, self.codes, code_of(reply)))
        return reply
