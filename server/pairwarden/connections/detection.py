"""Finds out which protocol a URL speaks, with public requests only: no key is made and nothing is registered."""

from typing import Any

from pairwarden.connections.link import Link
from pairwarden.connections.registry import PROTOCOLS
from pairwarden.connections.replies import refusal
from pairwarden.connections.routes import Route
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost
from pairwarden.payments import x402
from pairwarden.settings.connections import Connection, ProtocolName, is_plain_path

MAX_PROBED_ROUTES = 5


async def detect(context: AgentContext, name: str, draft: Connection) -> tuple[ProtocolName, dict[str, Any]]:
    """The protocol at `draft.url`, and what the service says of itself."""
    fault: PairwardenError | None = None
    for protocol, adapter in PROTOCOLS.items():
        link = Link(context, name, draft.model_copy(update={"protocol": protocol}))
        try:
            if protocol != "x402" or await _asks_for_payment(link):
                return protocol, await adapter(link).discover()
        except PairwardenError as error:
            # Some servers answer 500 for any path that they do not know.
            if isinstance(error, ReplyLost) or "http_status" in error.details:
                fault = fault or error
            elif error.code != "WRONG_PROTOCOL":
                raise
    raise fault or refusal(
        "WRONG_PROTOCOL",
        "The URL serves no discovery document that is known here, and asks for no payment.",
        next_step='Check the URL. For a plain x402 service, name a paid route (--allow "GET /report") or give '
        "--protocol x402.",
    )


async def _asks_for_payment(link: Link) -> bool:
    """Plain x402 has no discovery, so only a 402 gives it away."""
    paths = [path for method, path in map(str.split, link.settings.allow) if method == "GET" and is_plain_path(path)]
    for url in [link.settings.url, *(Route("GET", path).url(link) for path in paths[:MAX_PROBED_ROUTES])]:
        if x402.challenge_in(await link.fetch(url)):
            return True
    return False
