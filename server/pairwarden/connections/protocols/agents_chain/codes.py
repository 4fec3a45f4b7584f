"""The eight refusals of agents-chain. It fixes no status and no envelope, so they are looked for in any reply."""

from collections.abc import Mapping

from pairwarden.connections.constraints import VIOLATED
from pairwarden.connections.replies import CHECK_CLOCK, REPLAYED, code_in, error_fields
from pairwarden.errors import Advice
from pairwarden.http import Reply

CODES: Mapping[str, Advice] = {
    "token_invalid": Advice(
        "after_owner",
        "The service does not accept our token.",
        "Ask the owner to check host_thumbprint with the operator, since a Host may get a new one at each start, "
        "and to compare the enrolled key with `pairwarden connections key NAME`.",
    ),
    "token_expired": Advice("after_owner", "The service says that a new token has already expired.", CHECK_CLOCK),
    "token_replayed": REPLAYED,
    "agent_not_found": Advice(
        "after_owner",
        "The service does not know this agent.",
        "Ask the owner to give the operator the key that `pairwarden connections key NAME` prints, "
        "and to set the connection's agent_id to the one that the operator names.",
    ),
    "capability_denied": Advice(
        "after_owner",
        "The agent has no active grant for this capability.",
        "Choose one that list_capabilities marks as granted, or ask the owner to have the operator grant it.",
    ),
    "constraint_violated": VIOLATED,
    "access_request_denied": Advice(
        "never",
        "The service's operator was asked, and said no.",
        "Do not ask again. Tell the user, or stay within the grant.",
    ),
    "access_request_expired": Advice(
        "after_owner",
        "The service's operator was asked, and did not answer in time. The call did not run.",
        "Ask the owner to alert the operator, then make the same call again.",
    ),
}


def is_envelope(body: object) -> bool:
    """The wrapping that a `constraintAware` service puts around results and refusals."""
    return isinstance(body, dict) and isinstance(body.get("success"), bool) and "permission" in body


def has_failed(reply: Reply) -> bool:
    body = reply.json if isinstance(reply.json, dict) else {}
    says_no = body.get("ok") is False or body.get("success") is False
    return not reply.ok or says_no or code_in(reply) in CODES


def code_of(reply: Reply) -> str | None:
    fields = error_fields(reply)
    if is_envelope(fields):
        if fields["permission"] in ("denied", "expired"):
            return f"access_request_{fields['permission']}"
        if fields["permission"] == "constraint_violated":  # said of a missing grant too
            return "constraint_violated" if fields.get("violations") else "capability_denied"
    if code := code_in(reply):
        return code
    # Contrary to its docs, the library ends an access request with a plain error.
    for text in (fields.get("error"), fields.get("message"), reply.json, reply.body[:200].decode(errors="replace")):
        if isinstance(text, str) and text.startswith("Access request"):
            return next((f"access_request_{end}" for end in ("denied", "expired") if end in text), None)
    return None
