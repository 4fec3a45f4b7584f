"""What the protocols share whose capabilities are HTTP routes."""

from contextlib import suppress

from pairwarden.connections import sign_in
from pairwarden.connections.adapter import Adapter
from pairwarden.connections.descriptions.calling import RouteCall
from pairwarden.connections.descriptions.known import KnownRoutes
from pairwarden.connections.link import Link, payment_header
from pairwarden.connections.request import Request
from pairwarden.connections.routes import Route
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply
from pairwarden.payments.method import PaymentHeader
from pairwarden.settings.connections import is_plain_path


class RouteAdapter(Adapter):
    known_routes: KnownRoutes
    enveloped = False
    takes_files = True

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.known_routes = KnownRoutes(link)

    async def send(self, request: Request, payment: PaymentHeader | None) -> Reply:
        call = await RouteCall.of(self.known_routes, request.capability, request.arguments)

        if payment is not None:
            await call.require_unchanged_files()

        async def send(credential: dict[str, str]) -> Reply:
            return await call.route.send(
                self.link, call.request, credential | request.proof | payment_header(payment), request
            )

        reply = await self.with_credential(send)
        if payment is None and not sign_in.is_all_it_wants(reply):
            await call.before_paying(reply, skip_input_check=request.skip_input_check)
        return reply

    def method_of(self, request: Request) -> str | None:
        return request.capability.partition(" ")[0].upper()

    async def may_send(self, method: str, url: str) -> bool:
        route = Route.at(self.link, method, url)
        if route is not None and route.is_allowed(self.link):
            with suppress(PairwardenError):
                route.refuse_other_methods(self.link)
                return not await self.is_reserved(route)
        return False

    async def try_a_route(self) -> bool:
        """Raises if a firewall stops an allowed GET, sent with no credential or payment. False if none was answered.

        A firewall's rules often differ between a site's pages and its API.
        """
        for method, path in (pattern.split(" ", 1) for pattern in self.link.settings.allow):
            if method == "GET" and is_plain_path(path):
                try:
                    await self.link.send("GET", self.link.settings.url + path)
                except PairwardenError as error:
                    if "firewall" in error.details:
                        raise
                    return False
                return True
        return False

    async def is_reserved(self, route: Route) -> bool:
        """Whether it is the protocol's own, and so not the model's to call."""
        return False
