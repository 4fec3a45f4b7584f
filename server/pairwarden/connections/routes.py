"""Capabilities that are HTTP routes, such as `GET /weather`, within what the owner allows."""

from dataclasses import dataclass
from typing import Any

from pairwarden.connections.link import Link
from pairwarden.connections.replies import refusal
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply, path_segment
from pairwarden.settings.connections import METHODS, is_plain_path

CALL_SECONDS = 120.0
READ_ONLY = ("GET /**",)  # when the owner has listed nothing


@dataclass(frozen=True)
class Route:
    method: str
    path: str

    @classmethod
    def allowed_by(cls, link: Link, capability: str) -> "Route":
        method, _, path = capability.partition(" ")
        if method.upper() not in METHODS or not is_plain_path(path):
            raise PairwardenError(
                "INVALID_ARGUMENTS",
                'capability must be a method and a plain path, such as "GET /weather". Put a query in arguments.',
            )
        route = cls(method.upper(), path)
        if not any(route.matches(pattern) for pattern in allowed_routes(link)):
            raise refusal("CAPABILITY_NOT_ALLOWED", details={"allow": list(allowed_routes(link))})
        return route

    def matches(self, pattern: str) -> bool:
        """In a pattern, `*` is any method or one segment, and a final `**` is any rest of the path."""
        method, path = pattern.split(" ", 1)
        wanted, given = path.split("/"), self.path.split("/")
        if wanted[-1] == "**":
            wanted, given = wanted[:-1], given[: len(wanted) - 1]
        fits = len(wanted) == len(given) and all(part in ("*", ours) for part, ours in zip(wanted, given, strict=True))
        return fits and method in ("*", self.method)

    def url(self, link: Link) -> str:
        return link.settings.url + "/".join(segment and path_segment(segment) for segment in self.path.split("/"))

    def check(self, arguments: dict[str, Any]) -> None:
        for value in arguments.values() if self._uses_query else ():
            if any(isinstance(item, dict | list) for item in (value if isinstance(value, list) else [value])):
                message = f"The arguments of a {self.method} go in its query, so they cannot nest."
                raise PairwardenError("INVALID_ARGUMENTS", message)

    async def send(self, link: Link, arguments: dict[str, Any], headers: dict[str, str]) -> Reply:
        query, body = (arguments, None) if self._uses_query else (None, arguments)
        return await link.send(
            self.method, self.url(link), headers=headers, query=query, body=body, timeout=CALL_SECONDS
        )

    @property
    def _uses_query(self) -> bool:
        return self.method in ("GET", "DELETE")


def allowed_routes(link: Link) -> tuple[str, ...]:
    return link.settings.allow or READ_ONLY
