"""Capabilities that are HTTP routes, such as `GET /weather` or `POST /say?lang=de`, within what the owner allows."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any
from urllib.parse import parse_qsl, quote, urlsplit

from pairwarden.connections import paths
from pairwarden.connections.layouts import NAMED_BODIES, WHOLE_BODY, LaidOut
from pairwarden.connections.link import Link
from pairwarden.connections.replies import refusal
from pairwarden.connections.request import Request
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply
from pairwarden.settings.connections import METHODS

READ_ONLY = ("GET /**",)  # when the owner has listed nothing

_METHOD_OVERRIDE = "_method"  # Rails, Laravel and Express take it for the request's method
_LONE_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})")


@dataclass(frozen=True)
class Route:
    method: str
    path: str  # encoded, as it is sent
    query: str = ""

    @classmethod
    def allowed_by(cls, link: Link, capability: str) -> "Route":
        method, _, target = capability.partition(" ")
        given, _, query = target.partition("?")
        path = paths.canonical(given)
        if method.upper() not in METHODS or path is None or not query.isprintable():
            raise PairwardenError(
                "INVALID_ARGUMENTS",
                'capability must be a method and a path, such as "GET /weather" or "POST /say?lang=de". '
                'A path cannot hold "..", "//" or control characters, and *, # and \\ must be percent-encoded.',
            )
        route = cls(method.upper(), path, _LONE_PERCENT.sub("%25", quote(query, safe="%&=+,:/@[]")))
        route._require_allowed(link)
        return route

    @classmethod
    def at(cls, link: Link, method: str, url: str) -> "Route | None":
        """The route that a URL of the service's own stands for, if it is below the connection's."""
        base, parts = urlsplit(link.settings.url).path, urlsplit(url)
        if not (link.is_ours(url) and parts.path.startswith(f"{base}/")):
            return None
        path = paths.canonical(parts.path.removeprefix(base))
        return None if path is None else cls(method, path, parts.query)

    def is_allowed(self, link: Link) -> bool:
        return _allows(allowed_routes(link), self.method, self.path)

    def url(self, link: Link) -> str:
        """Without the query."""
        return link.settings.url + self.path

    def possible_urls(self, link: Link) -> list[str]:
        """Each that a server might take it for."""
        return [link.settings.url + "/".join(reading) for reading in paths.readings(self.path)]

    def refuse_other_methods(self, link: Link, query: str = "", arguments: dict[str, Any] | None = None) -> None:
        """A field may ask the server to take this for another method, which the owner must then allow too."""
        arguments = arguments or {}
        fields = [*parse_qsl(f"{self.query}&{query}"), *arguments.items()]
        for body in map(arguments.get, (*NAMED_BODIES, WHOLE_BODY)):
            fields += body.items() if isinstance(body, dict) else parse_qsl(body) if isinstance(body, str) else ()
        for name, value in fields:
            if name.strip().lower().partition("[")[0] == _METHOD_OVERRIDE:
                for method in value if isinstance(value, list) else [value]:
                    replace(self, method=str(method).upper())._require_allowed(link)

    async def send(self, link: Link, laid: LaidOut, headers: dict[str, str], request: Request) -> Reply:
        query = "&".join(filter(None, [self.query, laid.query]))
        url, headers = request.moved_to or self.url(link) + (query and f"?{query}"), laid.headers | headers
        return await link.send(
            self.method, url, headers=headers, body=laid.body, timeout=request.timeout(), download=request.download
        )

    def _require_allowed(self, link: Link) -> None:
        if not self.is_allowed(link):
            raise refusal("CAPABILITY_NOT_ALLOWED", details={"allow": list(allowed_routes(link))})


@lru_cache(maxsize=256)  # a call asks several times
def _allows(patterns: tuple[str, ...], method: str, path: str) -> bool:
    ours = [allowed for kind, allowed in (pattern.split(" ", 1) for pattern in patterns) if kind in ("*", method)]
    return all(any(paths.matches(allowed, reading) for allowed in ours) for reading in paths.readings(path))


def allowed_routes(link: Link) -> tuple[str, ...]:
    return link.settings.allow or READ_ONLY
