"""Finds out which protocol a URL speaks, with public GETs only: no key is made and nothing is registered."""

import re
import shlex
from dataclasses import dataclass, field
from typing import Any

import anyio

from pairwarden.connections.descriptions.description import Description
from pairwarden.connections.descriptions.known import KnownRoutes
from pairwarden.connections.link import Link
from pairwarden.connections.registry import PROTOCOLS
from pairwarden.connections.replies import refusal
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost
from pairwarden.payments import x402
from pairwarden.settings.connections import Connection, ProtocolName, is_plain_path

MAX_PROBED_ROUTES = 20
MAX_PROPOSED_ROUTES = 100
PROBES_AT_ONCE = 4

# What can be put in a command for the owner to paste, in any shell.
_PLAIN_PATTERN = re.compile(r"[A-Z]+ [\w/.*~:@=+-]+", re.ASCII)


@dataclass(frozen=True)
class Detected:
    protocol: ProtocolName
    about: dict[str, Any]  # what the service says of itself
    proposal: list[Description] = field(default_factory=list)  # for its allow list


async def detect(context: AgentContext, name: str, draft: Connection) -> Detected:
    fault: PairwardenError | None = None
    known = KnownRoutes(Link(context, name, draft))
    for protocol, adapter in PROTOCOLS.items():
        try:
            if protocol != "x402":
                link = Link(context, name, draft.model_copy(update={"protocol": protocol}))
                return Detected(protocol, await adapter(link).discover())
            if await _asks_for_payment(known):
                return Detected(protocol, {}, _worth_allowing(await known.routes()))
        except PairwardenError as error:
            if "retry_after_seconds" in error.details:
                raise
            # Some servers answer 500 for any path that they do not know.
            if isinstance(error, ReplyLost) or "http_status" in error.details:
                fault = fault or error
            elif error.code != "WRONG_PROTOCOL":
                raise
    routes = (await known.document()).routes
    raise fault if fault and not routes else _not_recognised(name, draft, routes)


def add_command(name: str, url: str, *options: str) -> str:
    return f"`pairwarden connections add {shlex.join([name, url, *options])}`"


async def _asks_for_payment(known: KnownRoutes) -> bool:
    """Plain x402 has no discovery of its own. A price in its OpenAPI document gives it away, or else a 402."""
    link, documented = known.link, (await known.document()).routes
    if any(route.price for route in documented):
        return True
    paths = [path for method, path in map(str.split, link.settings.allow) if method == "GET" and is_plain_path(path)]
    paths += [route.sample_path for route in documented if route.method == "GET"]
    answers: list[bool | PairwardenError] = []
    turns = anyio.CapacityLimiter(PROBES_AT_ONCE)

    async def probe(path: str) -> None:
        try:
            async with turns:
                challenge = x402.challenge_in(await link.fetch(link.settings.url + path))
        except PairwardenError as error:
            answers.append(error)
            return
        answers.append(challenge is not None)
        if challenge and path:
            await known.learn("GET", path, challenge)

    async with anyio.create_task_group() as group:
        for path in ["", *list(dict.fromkeys(paths))[:MAX_PROBED_ROUTES]]:
            group.start_soon(probe, path)
    if fault := True not in answers and next((error for error in answers if isinstance(error, Exception)), None):
        raise fault
    return True in answers


def _worth_allowing(routes: list[Description]) -> list[Description]:
    """What is for sale, and what only reads. A free route that changes something is the owner's to add."""
    wanted = [route for route in routes if route.method == "GET" or (route.price and route.method != "DELETE")]
    plain = {route.pattern: route for route in wanted if _PLAIN_PATTERN.fullmatch(route.pattern)}
    return sorted(plain.values(), key=lambda route: route.price is None)[:MAX_PROPOSED_ROUTES]


def _not_recognised(name: str, draft: Connection, documented: list[Description]) -> PairwardenError:
    writes = [route.pattern for route in documented if route.method == "POST"]
    named = [pattern for pattern in draft.allow or writes[:1] if _PLAIN_PATTERN.fullmatch(pattern)]
    options = ["--protocol", "x402", *(word for pattern in named for word in ("--allow", pattern))]
    options += ["--allow-insecure-http"] if draft.allow_insecure_http else []
    listed = ", ".join([pattern for pattern in writes if _PLAIN_PATTERN.fullmatch(pattern)][:10])
    return refusal(
        "WRONG_PROTOCOL",
        "The URL serves no discovery document that is known here, and no GET that was tried asked for payment."
        + (f" These routes were not tried, since they may change something: {listed}." if listed else ""),
        next_step="Check the URL. If it is an x402 seller, add it without detection, with --allow for each route "
        f"that the agent may call: {add_command(name, draft.url, *options)}.",
    )
