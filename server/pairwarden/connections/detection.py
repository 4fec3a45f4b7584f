"""Finds out which protocol a URL speaks, with public GETs only: no key is made and nothing is registered."""

import re
import shlex
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import anyio

from pairwarden.connections.descriptions import well_known
from pairwarden.connections.descriptions.bazaar import challenge_with_description
from pairwarden.connections.descriptions.description import Description, Price
from pairwarden.connections.descriptions.known import KnownRoutes
from pairwarden.connections.descriptions.schemas import object_in
from pairwarden.connections.link import Link
from pairwarden.connections.registry import PROTOCOLS
from pairwarden.connections.replies import refusal
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.settings.connections import METHODS, Connection, ProtocolName, is_plain_path

MAX_PROBED_ROUTES = 20
MAX_PROPOSED_ROUTES = 2000
PROBES_AT_ONCE = 4

# What can be put in a command for the owner to paste, in any shell.
_PLAIN_PATTERN = re.compile(r"[A-Z]+ [\w/.*~:@=+-]+", re.ASCII)


@dataclass(frozen=True)
class Detected:
    protocol: ProtocolName
    about: dict[str, Any] = field(default_factory=dict)  # what the service says of itself
    proposal: list[Description] = field(default_factory=list)  # for its allow list
    left_out: int = 0  # routes past the limit of a proposal
    is_assumed: bool = False  # it sells, if at all, by methods that cannot be tried
    key_header: str | None = None  # in which its document says to send an API key


async def detect(context: AgentContext, name: str, draft: Connection) -> Detected:
    fault: PairwardenError | None = None
    known = KnownRoutes(Link(context, name, draft))
    for protocol, adapter in PROTOCOLS.items():
        try:
            if protocol == "x402" and (found := await _as_x402(known)):
                return found
            if protocol != "x402" and draft.api_key is None:
                link = Link(context, name, draft.model_copy(update={"protocol": protocol}))
                return Detected(protocol, await adapter(link).discover())
        except PairwardenError as error:
            if "retry_after_seconds" in error.details:
                raise
            # Some servers answer 500 for any path that they do not know.
            if isinstance(error, ReplyLost) or "http_status" in error.details:
                fault = fault or error
            elif error.code != "WRONG_PROTOCOL":
                raise
    routes = await known.routes()
    if any(route.method == "POST" for route in routes) or (routes and draft.api_key):
        wanted = [route for route in routes if route.method in ("GET", "POST")]
        return replace(await _proposing(known, wanted), is_assumed=True)
    if fault and not routes:
        raise fault
    if draft.api_key or any(not pattern.startswith("GET ") for pattern in draft.allow):
        return Detected("x402", is_assumed=True)
    raise _not_recognised(name, draft)


def add_command(name: str, url: str, *options: str) -> str:
    return f"`pairwarden connections add {shlex.join([name, url, *options])}`"


async def _as_x402(known: KnownRoutes) -> Detected | None:
    """Plain x402 has no handshake. A price in its OpenAPI document gives it away, or its list of goods, or a 402."""
    link, documented = known.link, (await known.document()).routes
    if any(route.price for route in documented):
        return await _proposing(known, _worth_allowing(await known.routes()))
    listed: list[tuple[str | None, str]] = []
    with suppress(ReplyLost, ServiceRefusal):
        listed = list(well_known.resources_in(await link.well_known(well_known.NAME), link))
    unsure = [Description(method="GET", path=path) for method, path in listed if method in (None, "GET")]
    paths = [path for method, path in map(str.split, link.settings.allow) if method == "GET" and is_plain_path(path)]
    paths += [route.sample_path for route in (*unsure, *documented) if route.method == "GET"]
    sold = await _probe(known, ["", *list(dict.fromkeys(paths))[:MAX_PROBED_ROUTES]], is_listed=bool(listed))
    if not (listed or any(sold.values())):
        return None
    routes = _worth_allowing(await known.routes())
    for method, path in listed:
        tried = Description(method="GET", path=path).sample_path
        found = [method] if method else ["GET", "POST"] if tried not in sold else [sold[tried] or "POST"]
        routes += [Description(method=each, path=path, price=Price()) for each in found]
    return await _proposing(known, routes)


async def _probe(known: KnownRoutes, paths: list[str], *, is_listed: bool) -> dict[str, str | None]:
    """For each path that answered a GET, the method that its 402 sells; None if it asked for no payment."""
    link, turns = known.link, anyio.CapacityLimiter(PROBES_AT_ONCE)
    sold: dict[str, str | None] = {}
    faults: list[PairwardenError] = []

    async def probe(path: str) -> None:
        try:
            async with turns:
                challenge = challenge_with_description(await link.fetch(link.settings.url + path))
        except PairwardenError as error:
            faults.append(error)
            return
        named = object_in(challenge, "extensions", "bazaar", "info", "input").get("method")
        sold[path] = method = (str(named) if named in METHODS else "GET") if challenge else None
        if challenge and method and path:
            await known.learn(method, path, challenge)

    async with anyio.create_task_group() as group:
        for path in paths:
            group.start_soon(probe, path)
    if faults and not (is_listed or any(sold.values())):
        raise faults[0]
    return sold


def _worth_allowing(routes: list[Description]) -> list[Description]:
    """What is for sale, and what only reads. A free route that changes something is the owner's to add."""
    return [route for route in routes if route.method == "GET" or (route.price and route.method != "DELETE")]


async def _proposing(known: KnownRoutes, routes: list[Description]) -> Detected:
    plain: dict[str, Description] = {}
    for route in routes:
        if _PLAIN_PATTERN.fullmatch(route.pattern):
            plain.setdefault(route.pattern, route)
    proposal = sorted(plain.values(), key=lambda route: route.price is None)
    return Detected(
        "x402",
        proposal=proposal[:MAX_PROPOSED_ROUTES],
        left_out=len(proposal[MAX_PROPOSED_ROUTES:]),
        key_header=next(iter((await known.document()).key_headers), None),
    )


def _not_recognised(name: str, draft: Connection) -> PairwardenError:
    named = [pattern for pattern in draft.allow if _PLAIN_PATTERN.fullmatch(pattern)]
    options = ["--protocol", "x402", *(word for pattern in named for word in ("--allow", pattern))]
    options += ["--allow-insecure-http"] if draft.allow_insecure_http else []
    return refusal(
        "WRONG_PROTOCOL",
        "The URL serves no discovery document that is known here, and no GET that was tried asked for payment.",
        next_step="Check the URL. If it wants an API key, add --api-key. If it is an x402 seller, add it without "
        f"detection, with --allow for each route that the agent may call: {add_command(name, draft.url, *options)}.",
    )
