"""AgentPMT's errors, and the secrets inside its results."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from pairwarden import redaction
from pairwarden.connections.descriptions.schemas import object_in
from pairwarden.connections.protocols.agentpmt.actions import CREDITS_IN_A_PACK
from pairwarden.connections.protocols.agentpmt.credits import credits_in
from pairwarden.connections.replies import error_fields, failure_in
from pairwarden.errors import Advice, PairwardenError
from pairwarden.http import Reply
from pairwarden.results import Large

NONCE_INVALID = "EXTERNAL_SIGNATURE_SESSION_NONCE_INVALID"
NONCE_EXPIRED = "EXTERNAL_SIGNATURE_SESSION_NONCE_EXPIRED"
MALFORMED = "EXTERNAL_SIGNATURE_MALFORMED"
MISMATCH = "EXTERNAL_SIGNATURE_WALLET_MISMATCH"
REPLAY = "EXTERNAL_SIGNATURE_REQUEST_REPLAY"
INSUFFICIENT_CREDITS, TOOL_FAILED = "INSUFFICIENT_CREDITS", "TOOL_FAILED"

CODES: Mapping[str, Advice] = {
    NONCE_INVALID: Advice(
        "later",
        "AgentPMT does not know the session that it has just opened.",
        "A fresh session was already tried. Call again in a minute; if it lasts, ask the owner to tell AgentPMT.",
    ),
    NONCE_EXPIRED: Advice(
        "later",
        "AgentPMT says that the session that it has just opened has expired.",
        "A fresh session was already tried, so the fault is in AgentPMT's clock. Call again in a few minutes.",
    ),
    MALFORMED: Advice(
        "after_owner",
        "AgentPMT could not read the wallet's signature.",
        "Do not retry. Ask the owner to check the paying wallet with `pairwarden doctor`.",
    ),
    MISMATCH: Advice(
        "after_change",
        "AgentPMT expected another message than the one that was signed. Its own version is never signed.",
        "Send unusual numbers as strings and call again. If plain arguments fail too, ask the owner to report it.",
    ),
    REPLAY: Advice(
        "after_change",
        "AgentPMT has seen this request already, so it may have had its effect.",
        "Check with job_status or workflow_active before you call again.",
    ),
    INSUFFICIENT_CREDITS: Advice(
        "after_change",
        "The wallet has too few AgentPMT credits.",
        f"Call the capability buy_credits with a multiple of {CREDITS_IN_A_PACK} credits and a new idempotency_key, "
        "without which an earlier pack may be replayed. Then call again.",
    ),
    TOOL_FAILED: Advice(
        "later",
        "The AgentPMT tool failed.",
        "details.credits is what it cost. Calling again later is a new call, at the full price.",
    ),
}

_BY_STATUS = {401: (MISMATCH, MALFORMED, NONCE_EXPIRED, NONCE_INVALID), 409: (REPLAY,)}
_SECRET_KEYS = frozenset({"access_token", "refresh_token", "session_nonce", "expected_message"})
_SHORTEST_TOKEN = 16  # or a tool could have ordinary words redacted everywhere


def fields(reply: Reply) -> dict[str, Any]:
    return reply.json if isinstance(reply.json, dict) else {}


def balance_in(reply: Reply) -> int | None:
    said = fields(reply)
    inner = object_in(said, "data")
    figures = (said.get("balance_credits"), inner.get("balance_credits"), inner.get("balance"))
    return next((credits for figure in figures if (credits := credits_in(figure)) is not None), None)


def refuses_nonce(reply: Reply) -> bool:
    """Also for a 401 with no code, as the sample verifier sends."""
    return reply.status == 401 and _code_in(reply) not in (MALFORMED, MISMATCH)


def failure(reply: Reply) -> PairwardenError:
    if reply.status != 402:
        return failure_in(reply, CODES, _code_in(reply))
    error, said = failure_in(reply, CODES, INSUFFICIENT_CREDITS), error_fields(reply)
    for name in ("required_credits", "balance_credits"):
        if (credits := credits_in(said.get(name))) is not None:
            error.details[name] = credits
    return error


def secrets_in(value: Any) -> Iterator[str]:
    if isinstance(value, list):
        for item in value:
            yield from secrets_in(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            if key in _SECRET_KEYS and isinstance(item, str) and len(item) >= _SHORTEST_TOKEN:
                yield item
            yield from secrets_in(item)


def without_secrets(result: Any) -> Any:
    """Blanks them where they are named, and has any other copy redacted."""
    for secret in islice(secrets_in(result), redaction.MAX_FOREIGN):
        redaction.remember(secret, foreign=True)
    # The very same object if there are none, so that it is kept as it was written.
    return result if isinstance(result, Large) or (blanked := _blanked(result)) == result else blanked


def _blanked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: redaction.REDACTED if key in _SECRET_KEYS else _blanked(item) for key, item in value.items()}
    return [_blanked(item) for item in value] if isinstance(value, list) else value


def _code_in(reply: Reply) -> str | None:
    """Nobody has published where in the body the code goes."""
    return next((code for code in _BY_STATUS.get(reply.status, ()) if code.encode() in reply.body), None)
