"""The billing service's capabilities, and what a new agent is granted."""

from pairwarden_sandbox.services.service import Knob, Service
from pairwarden_sandbox.store import Json

service = Service(
    "agents-chain",
    access_requests=Knob(False, "A call beyond its grant waits for the operator. An eleventh expires the oldest."),
    request_seconds=Knob(300, "How long it waits."),
    plain_access_errors=Knob(False, "Denial and expiry are 500 with no code, as in the library's source."),
    constraint_aware=Knob(
        False, "Replies come in the `{success, permission}` envelope. Only `request_permission` waits."
    ),
    list_endpoints=Knob(True, "Discovery has `endpoints`."),
    serve_grants=Knob(True, "If false, the list and status routes answer 404."),
)

AGENTS = "agents-chain/agents"


def _capability(description: str, result: Json, required: list[str], **types: str) -> Json:
    properties = {name: {"type": kind} for name, kind in types.items()}
    schema = {"type": "object", "properties": properties, "required": required}
    return {"description": description, "inputSchema": schema, "result": result}


CAPABILITIES = {
    "getBalance": _capability(
        "Read what a customer owes", {"balance": 1250, "currency": "USD"}, [], customerId="string"
    ),
    "createInvoice": _capability(
        "Bill a customer",
        {"status": "issued"},
        ["customerId", "amount"],
        customerId="string",
        amount="number",
        currency="string",
        draft="boolean",
    ),
    "refund": _capability(
        "Pay an invoice back", {"status": "refunded"}, ["invoiceId"], invoiceId="string", amount="number"
    ),
}

DEFAULT_GRANTS: list[Json] = [
    {"capability": "getBalance", "status": "active"},
    {
        "capability": "createInvoice",
        "status": "active",
        "constraints": {
            "amount": {"min": 1, "max": 1000},
            "currency": {"in": ["USD", "EUR"]},
            "customerId": {"not_in": ["cus_blocked"]},
            "draft": True,
        },
    },
]
