"""Reads a service's reply. Envelopes differ between and within protocols, so every known one is tried."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TypeGuard

from pairwarden.errors import OWN_CODES, Advice, NeverSent, PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.http import Reply, wait_step
from pairwarden.text import is_identifier, quoted

CHECK_CLOCK = "Ask the owner to set this computer's clock right, or to tell the operator that the service's is wrong."
REPLAYED = Advice(
    "after_change",
    "The service has seen this call's single-use token before, so something on the way sent the call twice.",
    "The first copy may have run. Check that before you make the call again.",
)

_CHECK_URL = "Ask the owner to check the connection's url with `pairwarden doctor`."

COMMON_CODES: Mapping[str, Advice] = {
    "CAPABILITY_NOT_ALLOWED": Advice(
        "after_change",
        "The owner has not allowed this capability on this connection.",
        "Choose one that list_capabilities shows, or ask the owner to add it to the connection's allow list.",
    ),
    "WRONG_PROTOCOL": Advice("after_owner", "The service does not speak the connection's protocol.", _CHECK_URL),
    "FOREIGN_ENDPOINT": Advice(
        "after_owner", "The service points to an address that the owner has not allowed.", _CHECK_URL
    ),
    "SERVICE_UNAUTHORIZED": Advice(
        "after_owner",
        "The service refused our credential (HTTP 401).",
        "A fresh one was already tried. Ask the owner to check with the service's operator.",
    ),
    "SERVICE_WANTS_PAYMENT": Advice(
        "after_owner",
        "The service answered HTTP 402 with no x402 terms, so there is nothing that could be paid.",
        "Ask the owner to settle it with the service, which may have a spending cap of its own.",
    ),
    "SERVICE_FORBIDDEN": Advice(
        "after_owner",
        "The service does not let this agent do that (HTTP 403).",
        "Choose another capability, or ask the owner to get it granted.",
    ),
    "SERVICE_REFUSED": Advice(
        "after_change",
        "The service refused the request.",
        "Compare the arguments with list_capabilities. If they fit, and details.service_message asks for others, "
        "the listing is out of date: send those, with skip_input_check=true and a new idempotency_key.",
    ),
}

_BY_STATUS = {401: "SERVICE_UNAUTHORIZED", 402: "SERVICE_WANTS_PAYMENT", 403: "SERVICE_FORBIDDEN"}


def refusal(code: str, message: str | None = None, **fields: Any) -> PairwardenError:
    return ServiceRefusal(code, message, advice=COMMON_CODES[code], **fields)


@contextmanager
def before_the_call() -> Iterator[None]:
    """A reply that is lost during discovery or sign-in says nothing of the call itself, which has not gone out."""
    try:
        yield
    except ReplyLost as error:
        if error.code != "UPSTREAM_UNAVAILABLE":
            raise ServiceRefusal(error.code, error.message, details=error.details) from None
        raise NeverSent(error.code, error.message, next_step=error.next_step, details=error.details) from None


def is_number(value: object) -> TypeGuard[int | float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def has_texts(fields: dict[str, Any], *names: str) -> bool:
    """Whether each is text that can be sent back as it came."""
    return all(isinstance(fields.get(name), str) and fields[name].isprintable() for name in names)


def seconds_in(value: object) -> float | None:
    """A time to wait, as a number or as its text, up to a day."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    return min(value, 86_400) if is_number(value) and value >= 0 else None


def objects_in(listed: object) -> list[dict[str, Any]]:
    return [entry for entry in listed if isinstance(entry, dict)] if isinstance(listed, list) else []


def error_fields(reply: Reply) -> dict[str, Any]:
    """The body's fields, with those of a nested `error`, `detail` or `details` object lifted to the top."""
    fields = dict(reply.json) if isinstance(reply.json, dict) else {}
    for key in ("error", "detail", "details"):
        if isinstance(fields.get(key), dict):
            fields |= fields.pop(key)
    return fields


def wait_in(reply: Reply) -> float | None:
    """AgentDoor names the wait of a 429 in its body."""
    if reply.wait is None and reply.status == 429:
        return seconds_in(error_fields(reply).get("retry_after"))
    return reply.wait


def code_in(reply: Reply) -> str | None:
    fields = error_fields(reply)
    return next((fields[key] for key in ("code", "error") if is_identifier(fields.get(key))), None)


def failure_in(reply: Reply, codes: Mapping[str, Advice], code: str | None = None) -> PairwardenError:
    """The service's own code is kept. `code` is for an adapter that found one where `code_in` does not look."""
    fields, code = error_fields(reply), code or code_in(reply)
    details = {"service_message": _message(fields), "http_status": reply.status}
    if reply.status == 429:
        return reply.rate_limited(wait_in(reply))
    if 300 <= reply.status < 400:
        return refusal("FOREIGN_ENDPOINT", f"{reply.service} redirects a request that must not be redirected.")
    if code is not None and code in codes:
        refused = ServiceRefusal(code, details=details, advice=codes[code])
        if reply.wait:
            refused.details["retry_after_seconds"] = reply.wait
            refused.next_step = wait_step(reply.wait) if refused.retry == "later" else refused.next_step
        return refused
    if reply.status >= 500:
        return reply.unusable(service_code=code, service_message=details["service_message"])
    if reply.status in (413, 414, 431):
        what = {413: "body", 414: "URL", 431: "headers"}[reply.status]
        message = f"{reply.service} finds the request's {what} too large (HTTP {reply.status})."
        return refusal("SERVICE_REFUSED", message, next_step="Send less, or choose another seller.", details=details)
    general = _BY_STATUS.get(reply.status, "SERVICE_REFUSED")
    # A code of ours in a service's mouth would steer our own flow, such as asking for an approval.
    kept = general if code is None or code in OWN_CODES else code
    return ServiceRefusal(kept, details=details, advice=COMMON_CODES[general])


def _message(fields: dict[str, Any]) -> str | None:
    message = fields.get("message") or fields.get("detail") or fields.get("error") or fields.get("guidance")
    if isinstance(message, list):  # FastAPI's list of problems, whose `input` repeats what we sent
        message = "; ".join(f"{problem.get('loc')}: {problem.get('msg')}" for problem in objects_in(message))
    return quoted(message)
