"""Searching, and the quotes that it gives."""

from decimal import Decimal

from pydantic import Field

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.market.call import Body, Call, Refusal
from pairwarden_sandbox.market.catalogue import BUILT_IN, all_services
from pairwarden_sandbox.market.rails import recommendation
from pairwarden_sandbox.market.service import Operation, Service
from pairwarden_sandbox.market.tokens import AgentBody, authenticate_for
from pairwarden_sandbox.store import Json

_SERVICE_TYPES = {
    **{service.service_type: service.service_type for service in BUILT_IN.values()},
    **dict.fromkeys(("location", "rtk", "gnss"), "data.location"),
    "storage": "storage.object",
    "compute": "compute.marketplace",
    "identity": "identity.proof-of-person",
    "defi": "oracle.price-feed",
    "commerce": "machine.commerce",
}


class Budget(Body):
    max: float | None = Field(default=None, ge=0)
    amount: float | None = Field(default=None, ge=0)
    currency: str | None = None

    def covers(self, price: Decimal) -> bool:
        ceiling = self.amount if self.max is None else self.max
        return ceiling is None or price <= Decimal(str(ceiling))


class Search(AgentBody):
    service_type: str
    operation: str | None = None
    required_capabilities: list[str] = Field(default_factory=list)
    region: str | None = None
    max_results: int = Field(default=10, ge=1, le=500)
    allow_external_handoff: bool = True
    require_native_execution: bool = False
    budget: Budget = Budget()
    provider_credentials: dict[str, Json] | None = None

    def finds(self, service: Service) -> bool:
        return (
            service.service_type == _SERVICE_TYPES[self.service_type]
            and not service.private
            and set(self.required_capabilities) <= set(service.capabilities)
            and (self.region is None or service.region in ("global", self.region))
            and (not service.handoff or (self.allow_external_handoff and not self.require_native_execution))
            and self.budget.covers(service.listed_price)
        )


def search(call: Call) -> Json:
    body = call.body(Search)
    authenticate_for(call, body)
    if body.service_type not in _SERVICE_TYPES:
        raise Refusal("VALIDATION_ERROR", f"serviceType must be one of {', '.join(_SERVICE_TYPES)}.")
    if body.max_results > (call.knobs.largest_search or body.max_results):
        raise Refusal("VALIDATION_ERROR", f"maxResults must be at most {call.knobs.largest_search}.")
    services = filter(body.finds, all_services(call.world))
    matches = [(each, operation) for each in services if (operation := each.operation(body.operation))]
    matches.sort(key=lambda match: (match[0].rank, match[0].quote_required, Decimal(match[0].price)))
    quotes = [_quote(call, *match, rank) for rank, match in enumerate(matches[: body.max_results])]
    found: Json = {
        "id": call.world.new_id("search"),
        "machineId": body.machine_id,
        "agentPairingId": body.agent_pairing_id,
        "status": "completed" if quotes else "no_match",
        "request": {name: value for name, value in call.json.items() if name != "providerCredentials"},
        "normalizedTask": {
            "serviceType": _SERVICE_TYPES[body.service_type],
            "operation": body.operation,
            "region": body.region,
            "requiredCapabilities": body.required_capabilities,
            "allowExternalHandoff": body.allow_external_handoff,
            "requireNativeExecution": body.require_native_execution,
        },
        "quotes": quotes,
        "createdAt": call.timestamp,
    }
    call.world.store.put("market/search", found["id"], found)
    for quote in quotes:
        call.world.store.put("market/quote", quote["id"], {"searchId": found["id"]})
    return {"item": {**found, "request": call.json} if call.knobs.search_echoes_credentials else found}


def get_search(call: Call) -> Json:
    return {"item": call.load("search", call.path["search"])}


def live_quote(call: Call, quote_id: str, machine_id: str) -> tuple[str, Json]:
    """The id of a quote's search, and the quote."""
    found = call.load("search", call.load("quote", quote_id)["searchId"])
    if found["machineId"] != machine_id:
        raise Refusal("NOT_FOUND", "The quote was made for another machine.")
    quote = next(each for each in found["quotes"] if each["id"] == quote_id)
    if call.timestamp >= quote["expiresAt"]:
        raise Refusal("QUOTE_EXPIRED", "The quote has expired.")
    return found["id"], quote


def _quote(call: Call, service: Service, operation: Operation, rank: int) -> Json:
    return {
        "id": call.world.new_id("quote"),
        **service.summary(),
        "operation": operation.name,
        "score": round(0.95 ** (rank + 1), 4),
        "reasons": [f"Offers {operation.name} in region {service.region}."],
        "pricing": service.pricing(),
        "payment": recommendation(call, service),
        "expiresAt": iso(call.now + call.knobs.quote_lifetime),
    }
