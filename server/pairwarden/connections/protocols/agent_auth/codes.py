"""Agent Auth's refusals, from its specification and from `@better-auth/agent-auth`."""

from collections.abc import Mapping

from pairwarden.connections.constraints import VIOLATED
from pairwarden.connections.replies import CHECK_CLOCK, REPLAYED
from pairwarden.errors import Advice

_FORGET = "`pairwarden connections forget NAME`"

_MALFORMED = Advice(
    "after_change",
    "The service cannot read the request.",
    "Compare the arguments with list_capabilities and details.service_message, and call again.",
)
_LAPSED = Advice(
    "later",
    "The service rejected the agent right after registering it.",
    "Make the same call again later, which registers afresh.",
)

# The service holds no usable record of us, and nobody has taken it away on purpose.
REGISTER_AGAIN = ("agent_not_found", "agent_expired", "absolute_lifetime_exceeded")

CODES: Mapping[str, Advice] = {
    **dict.fromkeys(REGISTER_AGAIN, _LAPSED),
    "invalid_request": _MALFORMED,
    "VALIDATION_ERROR": _MALFORMED,
    "invalid_jwt": Advice(
        "after_owner",
        "The service does not accept our token. Even a few seconds between the two clocks can cause that.",
        f"{CHECK_CLOCK} If both are right, {_FORGET} starts afresh.",
    ),
    "jti_replay": REPLAYED,
    "unauthorized": Advice(
        "after_owner",
        "The service saw no token of ours that it could use.",
        "Ask the owner to check that no proxy in front of the service drops the Authorization header.",
    ),
    "agent_pending": Advice(
        "after_owner",
        "A person with an account at the service must approve this agent first.",
        "Ask the owner to open details.verification_url, or else the service's own site, and to approve with "
        "details.user_code. Then make the same call again.",
    ),
    "agent_rejected": Advice(
        "never",
        "A person at the service denied this agent.",
        f"Do not ask again. Only the owner can start a new request, with {_FORGET}.",
    ),
    "agent_revoked": Advice(
        "after_owner",
        "This agent was revoked at the service.",
        f"Stop calling it. Only the owner can register a new agent, with {_FORGET}.",
    ),
    "agent_claimed": Advice(
        "after_owner",
        "A person has claimed this autonomous agent, which ends it.",
        f'Ask the owner to set the connection\'s mode to "delegated" and run {_FORGET}.',
    ),
    "agent_exists": Advice(
        "after_owner",
        "The service says that it has this agent already, even under a new key.",
        "Ask the owner to have the operator remove this host's earlier agents.",
    ),
    "agent_limit_reached": Advice(
        "after_owner",
        "The account has as many agents as the service allows.",
        "Ask the owner to revoke one at the service, then make the same call again.",
    ),
    "host_revoked": Advice(
        "after_owner",
        "This installation's host key was revoked at the service.",
        "Stop calling it. Only the owner can start as a new host, with `pairwarden connections forget NAME --new-key`.",
    ),
    "dynamic_host_registration_disabled": Advice(
        "after_owner",
        "The service takes agents only from hosts that its operator has enrolled.",
        "Ask the owner to give the operator the host key that `pairwarden connections key NAME` prints.",
    ),
    "unsupported_mode": Advice(
        "after_owner",
        "The service refuses the connection's mode. A host that a person has approved cannot be autonomous.",
        'Ask the owner to change the connection\'s mode between "delegated" and "autonomous".',
    ),
    "autonomous_owner_required": Advice(
        "after_owner",
        "The service has no account for an autonomous agent to act under.",
        f'Ask the owner to set the connection\'s mode to "delegated" and run {_FORGET}.',
    ),
    "invalid_capabilities": Advice(
        "after_owner",
        "The service does not offer one of the connection's capabilities.",
        "Ask the owner to correct the connection's capabilities; details.service_message may name the wrong one.",
    ),
    "capability_not_found": Advice(
        "after_change", "The service has no capability of that name.", "Use a name from list_capabilities."
    ),
    "capability_not_granted": Advice(
        "after_owner",
        "The agent has no grant for this capability. An autonomous agent gets only the service's defaults.",
        "Choose one that list_capabilities marks as granted, or ask the owner to add this one to the connection's "
        f'capabilities, with mode "delegated", and run {_FORGET}.',
    ),
    "grant_revoked": Advice(
        "after_owner",
        "The grant for this capability was taken away.",
        "Stop using it. Ask the owner to have it granted again at the service.",
    ),
    "constraint_violated": VIOLATED,
    "unknown_constraint_operator": Advice(
        "after_owner",
        "The grant has a constraint that the service itself cannot read.",
        "Ask the owner to have the service's operator fix the grant.",
    ),
}
