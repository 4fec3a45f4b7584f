"""Creating, reading, confirming and disputing orders."""

from decimal import Decimal

from pydantic import Field

from pairwarden_sandbox.market.call import Body, Call, Refusal
from pairwarden_sandbox.market.catalogue import find_service
from pairwarden_sandbox.market.devices import check_order
from pairwarden_sandbox.market.execution import check_ready
from pairwarden_sandbox.market.order import CLOSED, Order
from pairwarden_sandbox.market.policy import check_limits, check_lists
from pairwarden_sandbox.market.rails import recommendation
from pairwarden_sandbox.market.search import Budget, live_quote
from pairwarden_sandbox.market.service import Service
from pairwarden_sandbox.market.settlement import release
from pairwarden_sandbox.market.tokens import AgentBody, authenticate_for
from pairwarden_sandbox.store import Json


class NewOrder(AgentBody):
    service_id: str
    search_id: str | None = None
    quote_id: str | None = None
    operation: str | None = None
    input: Json = Field(default_factory=dict)
    budget: Budget = Budget()
    provider_credentials: dict[str, Json] = Field(default_factory=dict)


class NewDispute(Body):
    reason: str = Field(min_length=1)
    evidence: Json = Field(default_factory=dict)


def create_order(call: Call) -> Json:
    body = call.body(NewOrder)
    pairing = authenticate_for(call, body)
    service = find_service(call.world, body.service_id)
    search_id, operation_name, price = _quoted(call, body, service)
    operation = service.operation(operation_name)
    if operation is None or not operation.by_order:
        raise Refusal("EXECUTION_UNSUPPORTED", f"{service.id} takes no order for that operation.")
    check_lists(call, pairing, service)
    check_limits(call, pairing, price, service.currency, counted=Decimal(0))
    if call.knobs.enforce_limits and not body.budget.covers(price):
        raise Refusal("VALIDATION_ERROR", "budget is below the price.")
    provider_urls = check_ready(call, service, body.provider_credentials)
    if service.private and call.json.keys() & {"budget", "providerCredentials"}:
        raise Refusal("VALIDATION_ERROR", "A device order takes no budget and no providerCredentials.")
    if service.is_device:
        check_order(call, operation, body.machine_id, body.input)
    item = {
        "id": call.world.new_id("order"),
        "machineId": body.machine_id,
        "agentPairingId": pairing["id"],
        **service.summary(),
        "serviceType": service.service_type,
        "operation": operation.name,
        "searchId": search_id,
        "quoteId": body.quote_id,
        "input": body.input,
        "budget": body.budget.model_dump(exclude_none=True) or None,
        "payment": recommendation(call, service),
        "createdAt": call.timestamp,
    }
    budgeted = Decimal(str(body.budget.max or 0)) if call.knobs.budget_max_counts else Decimal(0)
    order = Order(item, budgeted=str(budgeted), provider_urls=provider_urls)
    if call.knobs.daily_counts == "created":
        order.count(call, max(price, budgeted))
    order.save(call, "ready" if service.free else "created")
    return {"item": order.shown(call)}


def _quoted(call: Call, body: NewOrder, service: Service) -> tuple[str | None, str | None, Decimal]:
    """The search, operation and price behind an order. A price that is not named yet counts as 0."""
    if body.quote_id is None:
        return body.search_id, body.operation, service.listed_price
    search_id, quote = live_quote(call, body.quote_id, body.machine_id)
    same_operation = body.operation in (None, quote["operation"])
    if quote["serviceId"] != service.id or body.search_id not in (None, search_id) or not same_operation:
        raise Refusal("VALIDATION_ERROR", "The quote is for another search, service or operation.")
    return search_id, quote["operation"], Decimal(str(quote["pricing"].get("amount", 0) if service.listed_price else 0))


def list_orders(call: Call) -> Json:
    if "machineId" not in call.query:
        raise Refusal("VALIDATION_ERROR", "machineId is required.")
    machine = call.load("machine", call.query["machineId"])
    page = call.stored_page("order", group=machine["id"], newest_first=call.knobs.orders_newest_first)
    return {**page, "items": [Order(**record).shown(call) for record in page["items"]]}


def get_order(call: Call) -> Json:
    order = Order.load(call, call.path["order"]) if call.token is None else Order.of_caller(call)
    service = find_service(call.world, order.item["serviceId"])
    saved = order.execution and service.is_device and (call.token is not None or not service.private)
    return {"item": order.shown(call), **({"execution": order.execution} if saved else {})}


def confirm_order(call: Call) -> Json:
    order = Order.of_caller(call)
    if order.status in (*CLOSED, "disputed"):
        raise order.closed()
    if order.status not in ("delivered", "handoff"):
        raise Refusal("ORDER_NOT_DELIVERED", f"The order is {order.status}.")
    if order.funds:
        release(call, order)
    order.save(call, "confirmed")
    return {"order": order.shown(call), "payment": order.payment or None}


def dispute_order(call: Call) -> Json:
    order, body = Order.of_caller(call), call.body(NewDispute)
    if order.status in (*CLOSED, "disputed"):
        raise order.closed()
    order.dispute = {
        "id": call.world.new_id("dispute"),
        "orderId": order.id,
        "machineId": order.item["machineId"],
        "status": "open",
        "reason": body.reason,
        "evidence": body.evidence,
        "createdAt": call.timestamp,
        "updatedAt": call.timestamp,
    }
    at_stake = order.payment.get("status") in ("held", "release_pending")
    order.save(call, "disputed", payment="frozen" if at_stake else None)
    return {"order": order.shown(call), "payment": order.payment or None, "dispute": order.dispute}
