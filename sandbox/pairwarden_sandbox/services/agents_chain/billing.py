"""The billing service's capabilities, and what a new agent is granted."""

from pairwarden_sandbox.services.service import Service
from pairwarden_sandbox.store import Json

service = Service(
    "agents-chain",
    access_requests=False,
    request_seconds=300,
    plain_access_errors=False,
    constraint_aware=False,
    list_endpoints=True,
    serve_grants=True,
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
