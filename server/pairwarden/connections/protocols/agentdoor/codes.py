"""AgentDoor's refusals. Only Express sends codes; the other servers' sentences and statuses are given the same."""

from collections.abc import Mapping

from pairwarden.connections.replies import CHECK_CLOCK, code_in, error_fields
from pairwarden.errors import Advice
from pairwarden.http import Reply

_AGAIN = "Make the same call again, which registers afresh."
_NEW_KEY = "`pairwarden connections forget NAME --new-key`"

_INACTIVE = Advice(
    "after_owner",
    "The service has suspended this agent.",
    "Stop calling it. Ask the owner to have the service's operator reactivate the agent.",
)
_TIMESTAMP = Advice("after_owner", "The service's clock and this computer's are over five minutes apart.", CHECK_CLOCK)

SIGN_IN_CODES: Mapping[str, Advice] = {
    "invalid_request": Advice(
        "after_owner",
        "The service cannot read our registration or sign-in.",
        "Ask the owner to check the connection's scopes and metadata against details.service_message.",
    ),
    "invalid_scopes": Advice(
        "after_owner",
        "The service does not offer one of the connection's scopes.",
        "Ask the owner to set the connection's scopes to some of details.available_scopes.",
    ),
    "already_registered": Advice(
        "after_owner",
        "The service knows our key, and does not say as which agent.",
        f"Ask the owner to start again as a new agent with {_NEW_KEY}.",
    ),
    "DUPLICATE_AGENT": Advice(
        "after_owner",
        "The service rejected this agent as a duplicate of another.",
        f"Ask the owner to have the operator remove the other agent, or to run {_NEW_KEY}.",
    ),
    "invalid_signature": Advice(
        "after_owner",
        "The service does not accept our key's signature.",
        f"Ask the owner to compare the key with the operator's record, or to run {_NEW_KEY}.",
    ),
    "not_found": Advice("later", "The service keeps losing our registration before it is complete.", _AGAIN),
    "challenge_expired": Advice("later", "The service's challenges keep expiring before they are answered.", _AGAIN),
    "challenge_mismatch": Advice("later", "The service does not recognise its own challenge.", _AGAIN),
    "agent_not_found": Advice("later", "The service forgets this agent as soon as it has registered.", _AGAIN),
    "invalid_api_key": Advice("later", "The service refuses the API key that it has just issued.", _AGAIN),
    "timestamp_invalid": _TIMESTAMP,
    "invalid_timestamp": _TIMESTAMP,
    "agent_inactive": _INACTIVE,
    "agent_suspended": _INACTIVE,
}

ROUTE_CODES: Mapping[str, Advice] = {
    "unauthorized": Advice(
        "after_owner",
        "The route refuses our credential, even a fresh one.",
        "Do not retry. Ask the owner to check with the service's operator that agents may use this route.",
    ),
    "forbidden": Advice(
        "after_owner",
        "The agent lacks a scope that this route needs.",
        f"Choose another route, or ask the owner to add the scope to the connection and run {_NEW_KEY}.",
    ),
}

_BY_SENTENCE = {
    "Invalid scopes": "invalid_scopes",
    "Challenge mismatch": "challenge_mismatch",
    "Invalid signature": "invalid_signature",
    "Unknown agent": "agent_not_found",
    "Invalid API key": "invalid_api_key",
    "Timestamp outside": "timestamp_invalid",
    "Missing required scopes": "forbidden",
    "Missing or invalid Authorization": "unauthorized",
    "Invalid or expired token": "unauthorized",
}
_BY_STATUS = {
    "register": {400: "invalid_request", 409: "already_registered", 413: "invalid_request", 422: "invalid_request"},
    "verify": {404: "not_found", 409: "DUPLICATE_AGENT", 410: "challenge_expired", 422: "invalid_request"},
    "auth": {403: "agent_inactive", 404: "agent_not_found", 422: "invalid_request"},
}


def code_of(reply: Reply, step: str = "") -> str | None:
    if code := code_in(reply):
        return code
    fields = error_fields(reply)
    sentence = str(fields.get("detail") or fields.get("error"))
    known = (code for start, code in _BY_SENTENCE.items() if sentence.startswith(start))
    # A proxy's own 404 page must not read as "the service has forgotten us".
    by_status = _BY_STATUS.get(step, {}).get(reply.status) if fields or step == "register" else None
    return next(known, by_status)
