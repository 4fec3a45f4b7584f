"""A call to a route, laid out and checked as its seller describes it."""

from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import parse_qs

from pairwarden.connections.descriptions.description import Description, Input, fill_path, placeholders
from pairwarden.connections.descriptions.known import KnownRoutes
from pairwarden.connections.layouts import NAMED_BODIES, Layout
from pairwarden.connections.routes import JSON_BODY, Route
from pairwarden.http import Reply
from pairwarden.payments import x402

_WITHOUT_BODY = ("GET", "DELETE")


@dataclass(frozen=True)
class RouteCall:
    known: KnownRoutes
    route: Route
    arguments: dict[str, Any]  # without those that went into the path
    layout: Layout

    @classmethod
    async def of(cls, known: KnownRoutes, capability: str, arguments: dict[str, Any]) -> Self:
        """Refuses what the owner does not allow, and what cannot be sent."""
        capability, arguments = fill_path(capability, arguments)
        route = Route.allowed_by(known.link, capability)
        described = None if route.method in _WITHOUT_BODY else await known.find(route.method, route.path)
        layout = described.input.layout if described and described.input else JSON_BODY
        route.check(known.link, arguments, layout)
        return cls(known, route, arguments, layout)

    async def before_paying(self, reply: Reply, *, skip_input_check: bool) -> None:
        """For the reply to an unpaid request. A route that is free is left to judge its own arguments."""
        if reply.status != 402 or (challenge := x402.challenge_in(reply)) is None:
            return
        described = await self.known.learn(self.route.method, self.route.path, challenge)
        if (takes := described.input) is None or self.arguments.keys() & NAMED_BODIES.keys():
            return
        if not skip_input_check:
            self._check(described, takes)
        self.route.check(self.known.link, self.arguments, takes.layout)  # the 402 may have changed the layout

    def _check(self, described: Description, takes: Input) -> None:
        from pairwarden.connections.descriptions.checking import check_arguments

        in_query = {
            name: values[0] if len(values) == 1 else values
            for name, values in parse_qs(self.route.query, keep_blank_values=True).items()
            if name in takes.arguments["properties"]
        }
        given = in_query | self.arguments | (described.values_in(self.route.path) or {})
        keeps_types = self.route.method not in _WITHOUT_BODY and takes.body_type in ("json", "text")
        as_text = {*placeholders(described.path), *takes.in_query, *in_query} if keeps_types else given.keys()
        check_arguments(given, takes.arguments, as_text, takes.example)
