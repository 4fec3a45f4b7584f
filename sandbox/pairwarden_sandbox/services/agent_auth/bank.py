"""The bank's capabilities, and the names that its modules share."""

from pydantic import ValidationError

from pairwarden_sandbox.services.service import Call, Knob, Refusal, Service
from pairwarden_sandbox.store import Json

service = Service(
    "agent-auth",
    dynamic_hosts=Knob(True, "An unknown host may register agents."),
    modes=Knob(["delegated", "autonomous"], "The modes that it accepts."),
    approval_seconds=Knob(300, "How long a user code lasts."),
    interval=Knob(5, "Seconds that a client must leave between polls."),
)

API = "/api/auth"
AGENTS, HOSTS = "agent-auth/agents", "agent-auth/hosts"
DEFAULT_CAPABILITIES: tuple[str, ...] = ("get_balance", "transfer")


def _capability(description: str, **types: str) -> Json:
    properties = {name: {"type": kind} for name, kind in types.items()}
    return {"description": description, "input": {"type": "object", "properties": properties}}


CAPABILITIES = {
    "get_balance": _capability("Read the balance of an account", account="string"),
    "transfer": _capability("Move play money", amount="number", currency="string"),
    "close_account": _capability("Close an account", account="string"),
}
# Only the capability's own description shows these. The list of capabilities does not.
CAPABILITIES["transfer"]["input"]["required"] = ["amount"]
CAPABILITIES["transfer"]["input"]["properties"]["currency"]["enum"] = ["USD", "EUR", "GBP"]


def issuer(call: Call) -> str:
    return f"{call.origin}/{service.name}{API}"


def malformed(error: ValidationError) -> Refusal:
    fault = error.errors()[0]
    where = ".".join(map(str, ["body", *fault["loc"]]))
    return Refusal(400, {"message": f"[{where}] {fault['msg']}", "code": "VALIDATION_ERROR"})
