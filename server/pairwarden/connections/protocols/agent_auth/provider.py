"""An Agent Auth provider: where its endpoints are, and requests to them under a host's or an agent's token."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pairwarden.connections.cached import DISCOVERY_SECONDS, Cached
from pairwarden.connections.constraints import reported_violations, violated
from pairwarden.connections.credential_store import Kept
from pairwarden.connections.link import Link, headers_with
from pairwarden.connections.named import DOCUMENT, endpoints_in
from pairwarden.connections.protocols.agent_auth.codes import CODES
from pairwarden.connections.replies import error_fields, failure_in, refusal
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply
from pairwarden.text import is_identifier, quoted

HOST = "host"  # the role of the second key
TOLERATED_SKEW_SECONDS = 3

_PATHS = {
    "register": "/agent/register",
    "status": "/agent/status",
    "capabilities": "/capability/list",
    "describe_capability": "/capability/describe",
    "execute": "/capability/execute",
}


@dataclass(frozen=True)
class Discovery:
    service: str | None
    issuer: str
    modes: list[str]
    endpoints: dict[str, str]


class Provider:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.discovery = Cached(self._discover, DISCOVERY_SECONDS)

    async def as_host(
        self, method: str, endpoint: str, *, agent_jwk: Mapping[str, str] | None = None, **request: Any
    ) -> Reply:
        link, discovery, key = self._link, await self.discovery.get(), await self._link.key(HOST)
        token = await link.sign(
            "Agent Auth host token",
            lambda: key.sign_agent_auth_host_jwt(
                issuer=discovery.issuer, now=link.context.clock(), agent_public_jwk=agent_jwk
            ),
        )
        return await link.send(method, discovery.endpoints[endpoint], headers=headers_with(token), **request)

    async def agent_token(self, agent: Kept, audience: str, *capabilities: str) -> str:
        """`iss` is the host's id: the package refuses the thumbprint that the specification asks for."""
        link, key = self._link, await self._link.key()
        return await link.sign(
            "Agent Auth token",
            lambda: key.sign_agent_auth_agent_jwt(
                host_id=agent["host_id"],
                agent_id=agent["agent_id"],
                audience=audience,
                capabilities=capabilities,
                now=link.context.clock(),
            ),
        )

    def fields(self, reply: Reply) -> dict[str, Any]:
        if not reply.ok:
            raise self.failure(reply)
        if not isinstance(reply.json, dict):
            raise reply.unusable()
        return reply.json

    def failure(self, reply: Reply) -> PairwardenError:
        error = failure_in(reply, CODES)
        if error.code == "constraint_violated":
            return violated(reported_violations(error_fields(reply)), "service", **error.details)
        if error.code == "invalid_jwt":
            self._link.blame_clock(error, TOLERATED_SKEW_SECONDS)
        return self._link.named_in(error)

    async def _discover(self) -> Discovery:
        link = self._link
        document = await link.well_known(DOCUMENT)
        if "default_capabilities" in document and "default_location" not in document:
            raise refusal("WRONG_PROTOCOL", f"{link.name} speaks agents-chain, which only looks like agent-auth.")
        if "issuer" not in document:
            raise refusal("WRONG_PROTOCOL", f"The {DOCUMENT} of {link.name} names no issuer.")
        # Tokens are addressed to the issuer, so one elsewhere would get us to sign for another service.
        issuer, modes = link.own_url(document["issuer"]), document.get("modes")
        paths = _PATHS | endpoints_in(document)
        if isinstance(location := document.get("default_location"), str):
            paths["execute"] = location
        # The specification has paths below the issuer, and the package whole URLs.
        below = {name: issuer.rstrip("/") + path for name, path in paths.items() if re.match("/(?!/)", path)}
        return Discovery(
            service=quoted(document.get("provider_name")),
            issuer=issuer,
            modes=list(filter(is_identifier, modes)) if isinstance(modes, list) else [],
            endpoints={name: link.own_url(below.get(name, paths[name])) for name in _PATHS},
        )
