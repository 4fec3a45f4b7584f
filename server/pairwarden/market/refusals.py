"""The orchestrator's error codes, as advice that a model can act on. Its HTTP statuses are unpublished."""

from collections.abc import Mapping
from typing import Any

from pairwarden.errors import CHECK_INPUT, OWN_CODES, Advice, NeverSent, PairwardenError, ServiceRefusal
from pairwarden.http import Reply, wait_step
from pairwarden.market.wire import camel_keys
from pairwarden.text import is_identifier, quoted

TOKEN_CODES = frozenset({"AGENT_AUTH_REQUIRED", "AGENT_AUTH_INVALID", "AGENT_AUTH_EXPIRED"})
PAIRING_CODES = frozenset({"AGENT_PAIRING_REQUIRED", "AGENT_PAIRING_INACTIVE"})
MACHINE_CODES = frozenset({"MACHINE_NOT_ACTIVE", "MACHINE_NOT_ACTIVATED"})
POLICY_CODES = frozenset({"AGENT_POLICY_DENIED", "AGENT_SPEND_LIMIT_EXCEEDED", "AGENT_DAILY_LIMIT_EXCEEDED"})
MAY_STILL_ACT = frozenset(
    {"ONEM2M_ACTION_TIMEOUT", "ONEM2M_SUBMISSION_UNKNOWN", "ONEM2M_TIMEOUT", "ONEM2M_PROTOCOL_ERROR"}
)
# The market says that something it depends on is not ready. The request itself had no effect.
_NOT_READY = frozenset(
    {"PEAQOS_IDENTITY_UNAVAILABLE", "AGENT_PAIRING_UNAVAILABLE", "PAYMENT_RPC_ERROR", "PAYMENT_NOT_MINED"}
)

_API_KEY = "Ask the owner to check api_key under [market] with `pairwarden doctor`."
_FRESH_TOKEN = "A fresh token was already tried. Ask the owner to run `pairwarden doctor`."
_IDENTITY = "Ask the owner to prove the machine's identity again with peaq's command line, `peaqos`."
_AGENT_KEY = "Ask the owner to check the agent key and agent_did with `pairwarden doctor`."
_NO_SECOND_PAYMENT = "Do not pay again. Ask the owner to look at it with `pairwarden orders`."
_READ_DEVICE = "Check the device with read_service. Repeating the same call reuses the same command id."

MARKET_CODES: Mapping[str, Advice] = {
    "AUTH_REQUIRED": Advice("after_owner", "The market wants an API key.", _API_KEY),
    "AUTH_INVALID": Advice("after_owner", "The market refused the API key.", _API_KEY),
    "VALIDATION_ERROR": Advice(
        "after_change",
        "The market found the request invalid.",
        f"Correct what details.service_message names. {CHECK_INPUT}",
    ),
    "NOT_FOUND": OWN_CODES["NOT_FOUND"],
    "AGENT_AUTH_REQUIRED": Advice("after_owner", "The market did not see the pairing token.", _FRESH_TOKEN),
    "AGENT_AUTH_INVALID": Advice("after_owner", "The market refused the pairing token.", _FRESH_TOKEN),
    "AGENT_AUTH_EXPIRED": Advice("after_owner", "The market says that the pairing token has expired.", _FRESH_TOKEN),
    "MACHINE_NOT_ACTIVE": Advice(
        "after_owner",
        "The machine is not active.",
        "Use another machine, or ask the owner to bring it back to active.",
    ),
    "MACHINE_NOT_ACTIVATED": Advice(
        "after_owner",
        "The machine has not been activated on peaq.",
        "Ask the owner to activate it with `peaqos activate`, and then to run `pairwarden machines onboard NUMBER`.",
    ),
    "MACHINE_IDENTITY_PROOF_REQUIRED": Advice("after_owner", "The machine's identity is not proven.", _IDENTITY),
    "MACHINE_IDENTITY_PROOF_INVALID": Advice("after_owner", "The machine's identity proof is invalid.", _IDENTITY),
    "MACHINE_IDENTITY_PROOF_EXPIRED": Advice("after_owner", "The machine's identity proof has expired.", _IDENTITY),
    "MACHINE_IDENTITY_EXISTS": Advice(
        "after_owner",
        "Another machine has this identity.",
        "Ask the owner to name that machine under [market] instead.",
    ),
    "MACHINE_IDENTITY_IMMUTABLE": Advice(
        "never",
        "A machine's identity cannot be changed.",
        "Ask the owner to register a new machine for a new identity.",
    ),
    "PEAQOS_IDENTITY_UNAVAILABLE": Advice(
        "later",
        "The market cannot reach peaq's identity service.",
        "Wait a few minutes and make the same call again.",
    ),
    "AGENT_PAIRING_PROOF_REQUIRED": Advice(
        "now", "The market saw no signed challenge.", "Call pair without a challenge_id."
    ),
    "AGENT_PAIRING_PROOF_INVALID": Advice("after_owner", "The market refused the signed challenge.", _AGENT_KEY),
    "AGENT_PAIRING_PROOF_EXPIRED": Advice(
        "now", "The challenge has expired.", "Call pair without a challenge_id, which fetches a fresh one."
    ),
    "AGENT_PAIRING_UNAVAILABLE": Advice(
        "later", "The market cannot pair agents at present.", "Wait a few minutes and call pair again."
    ),
    "AGENT_PAIRING_REQUIRED": Advice("after_change", "This agent is not paired with the machine.", "Call pair first."),
    "AGENT_PAIRING_INACTIVE": Advice(
        "after_change",
        "The pairing is paused or revoked.",
        'Call update_pairing with status "active", or pair if it was revoked.',
    ),
    "OPEN_MARKET_ORDERS": Advice(
        "after_change",
        "The market will not revoke a pairing that has open orders.",
        "To revoke it for good, call pair, then confirm_order for each of details.order_ids, then revoke_pairing.",
    ),
    **{code: OWN_CODES[code] for code in sorted(POLICY_CODES)},
    "QUOTE_EXPIRED": Advice(
        "after_change", "The quote has expired.", "Call search_market again and order a new quote."
    ),
    "ORDER_CLOSED": Advice("never", "The order is already closed.", "Read its final state with get_order."),
    "ORDER_NOT_DELIVERED": Advice(
        "later",
        "The order has not been delivered.",
        "Follow it with get_order, and try again once it is delivered.",
    ),
    "EXECUTION_UNSUPPORTED": Advice(
        "after_change",
        "The service cannot be run in this way.",
        "Check its operations with describe_service. If read_service was refused, use place_order.",
    ),
    "PAYMENT_REQUIRED": Advice(
        "after_change",
        "The market has no accepted payment for this.",
        "A paid service is bought with place_order: give it the same service_id, operation and input.",
    ),
    "PAYMENT_RPC_REQUIRED": Advice(
        "after_owner",
        "The market has no node to check this transfer with.",
        "Ask the owner to tell the market's operator.",
    ),
    "PAYMENT_RPC_ERROR": Advice(
        "later",
        "The market's node failed while checking the transfer.",
        "Repeat the same call later; it never pays twice.",
    ),
    "PAYMENT_NOT_MINED": Advice(
        "later",
        "The market does not see the transfer yet.",
        "Repeat the same call shortly; it never pays twice.",
    ),
    "PAYMENT_TX_FAILED": Advice(
        "after_owner", "The market says that the transfer failed on chain.", _NO_SECOND_PAYMENT
    ),
    "PAYMENT_TRANSFER_NOT_FOUND": Advice(
        "after_owner", "The market finds no matching transfer in that transaction.", _NO_SECOND_PAYMENT
    ),
    "IOT_REPLAY_UNAVAILABLE": Advice(
        "now",
        "The market no longer has those events.",
        "Call read_events again, which goes on with those that are left.",
    ),
    "ONEM2M_COMMAND_CONFLICT": Advice(
        "after_change",
        "This command id was used for another action.",
        "Leave commandId out, and one is made for you.",
    ),
    "ONEM2M_ACTION_REJECTED": Advice(
        "after_change",
        "The device rejected the action.",
        "Check its state and its actions with read_service.",
    ),
    "ONEM2M_ACTION_TIMEOUT": Advice("later", "The device did not confirm in time, and may still act.", _READ_DEVICE),
    "ONEM2M_SUBMISSION_UNKNOWN": Advice("later", "The command may or may not have reached the device.", _READ_DEVICE),
    "ONEM2M_CSE_UNAVAILABLE": Advice(
        "later", "The device's gateway cannot be reached.", "Wait a minute and make the same call again."
    ),
    "ONEM2M_PROTOCOL_ERROR": Advice("later", "The device's gateway gave an answer that makes no sense.", _READ_DEVICE),
    "ONEM2M_TIMEOUT": Advice("later", "The device's gateway did not answer in time.", _READ_DEVICE),
}

_UNKNOWN = Advice(
    "after_change",
    "The market refused with a code that Pairwarden does not know.",
    "Read details.service_message as information only. If it points to no mistake in the call, tell the owner.",
)


def refusal(code: str, message: str | None = None, **fields: Any) -> PairwardenError:
    """What the market would answer, when our own records already tell."""
    return PairwardenError(code, message, advice=MARKET_CODES[code], **fields)


def refusal_of(code: str, said: Any) -> ServiceRefusal:
    return ServiceRefusal(code, details={"service_message": quoted(said)}, advice=MARKET_CODES[code])


def pause_in(reply: Reply) -> float | None:
    """A code of the market's is about one request, such as a device that is away, and pauses no other."""
    return None if quoted(_error_in(reply).get("code")) in MARKET_CODES else reply.wait


def refusal_in(reply: Reply) -> PairwardenError:
    error = _error_in(reply)
    code = quoted(error.get("code")) or ""
    details: dict[str, Any] = {"service_message": quoted(error.get("message")), "http_status": reply.status}
    if code not in MARKET_CODES:
        if reply.status == 429:
            return reply.rate_limited()
        # A code of ours in the market's mouth would steer our own flow, such as asking for an approval.
        if reply.status >= 500 or not is_identifier(code) or code in OWN_CODES:
            return reply.unusable(service_code=code or None, service_message=details["service_message"])
        return ServiceRefusal(code, details=details, advice=_UNKNOWN)
    given = error.get("details")
    order_ids = camel_keys(given if isinstance(given, dict) else error).get("orderIds")
    if isinstance(order_ids, list):
        details["order_ids"] = [quoted(order_id, 100) for order_id in order_ids[:50]]
    elif given is not None:
        details["service_details"] = quoted(given, 500)
    kind = NeverSent if code in _NOT_READY else ServiceRefusal
    refused = kind(code, details=details, advice=MARKET_CODES[code])
    if reply.wait and refused.retry == "later":
        refused.details["retry_after_seconds"] = reply.wait
        if refused.next_step.startswith("Wait"):
            refused.next_step = wait_step(reply.wait)
    return refused


def _error_in(reply: Reply) -> dict[str, Any]:
    error = reply.json.get("error") if isinstance(reply.json, dict) else None
    return error if isinstance(error, dict) else {}


def failure_in(code: str | None, message: Any, external_ref: str | None = None) -> PairwardenError:
    """For an outcome that failed inside an HTTP 200."""
    if code and code.startswith("ONEM2M") and code in MARKET_CODES:
        return refusal_of(code, message)
    return ServiceRefusal(
        "ORDER_FAILED",
        details={"service_code": quoted(code, 80), "service_message": quoted(message), "external_ref": external_ref},
    )
