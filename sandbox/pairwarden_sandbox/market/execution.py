"""Running a service: for an order, or as a direct read."""

from pydantic import Field

from pairwarden_sandbox.market.call import Body, Call, Refusal
from pairwarden_sandbox.market.catalogue import find_service
from pairwarden_sandbox.market.order import AWAITING_PAYMENT, Order
from pairwarden_sandbox.market.payments import SignedPayment, settle_x402
from pairwarden_sandbox.market.policy import check_lists
from pairwarden_sandbox.market.rails import ESCROW_RAILS
from pairwarden_sandbox.market.service import Operation, ProviderError, Service
from pairwarden_sandbox.market.tokens import AgentBody, authenticate_for
from pairwarden_sandbox.store import Json


class Execute(Body):
    input: Json | None = None
    payment: SignedPayment | None = None


class DirectRead(AgentBody):
    operation: str
    input: Json = Field(default_factory=dict)
    provider_credentials: dict[str, Json] = Field(default_factory=dict)


def check_ready(call: Call, service: Service, credentials: dict[str, Json]) -> Json:
    """Returns the URLs among the provider's credentials. Its secrets are kept nowhere."""
    given = credentials.get(service.provider_key, {})
    if service.credential and not given.get(service.credential):
        needed = f"providerCredentials.{service.provider_key}.{service.credential}"
        raise Refusal("VALIDATION_ERROR", f"{needed} is required.")
    if service.needs_setup and service.provider_key not in call.knobs.providers_set_up:
        raise Refusal("EXECUTION_UNSUPPORTED", f"The provider {service.provider_key} has not been set up.")
    return {name: value for name, value in given.items() if name.endswith("Url")}


def read_service(call: Call) -> Json:
    body = call.body(DirectRead)
    pairing = authenticate_for(call, body)
    service = find_service(call.world, call.path["service"])
    check_lists(call, pairing, service)
    if not service.free:
        raise Refusal("PAYMENT_REQUIRED", f"{service.id} costs money, so it needs an order.")
    operation = service.operation(body.operation)
    if operation is None or not operation.by_read:
        raise Refusal("EXECUTION_UNSUPPORTED", f"{service.id} has no direct read of that name.")
    if fault := operation.fault_in(body.input):
        raise Refusal("VALIDATION_ERROR", fault)
    call.provider_urls = check_ready(call, service, body.provider_credentials)
    return {
        "service": service.wire(),
        "execution": _run(call, service, operation, body.machine_id, body.input),
    }


def execute_order(call: Call) -> Json | Refusal:
    order, body = Order.of_caller(call), call.body(Execute)
    service = find_service(call.world, order.item["serviceId"])
    if service.is_device and call.json:
        raise Refusal("VALIDATION_ERROR", "A device order is executed with an empty body.")
    if order.execution and (service.is_device or call.knobs.second_execute == "replay"):
        return {"order": order.shown(call), "execution": order.execution}
    if order.status in AWAITING_PAYMENT and service.handoff and service.quote_required:
        order.item["status"] = "ready"  # the partner names its price after the hand-off
    if order.status in AWAITING_PAYMENT:
        raise Refusal("PAYMENT_REQUIRED", "The order has not been paid.")
    if order.status == "executing":
        raise Refusal("ORDER_NOT_DELIVERED", "The order is still executing.")
    if order.status != "ready":
        raise order.closed()
    if order.offers and not order.funds:
        if body.payment is None:
            raise Refusal("PAYMENT_REQUIRED", "payment.paymentSignature is required.")
        settle_x402(call, order, body.payment.payment_signature)
    if order.offers and call.knobs.seller_keeps_asking:
        order.save(call)
        return Refusal("PAYMENT_REQUIRED", "The provider answered 402 Payment Required.")
    status = _deliver(call, order, service, order.item["input"] if body.input is None else body.input)
    earned = order.funds and status != "failed" and order.payment["rail"]["type"] not in ESCROW_RAILS
    order.save(call, status, payment="release_pending" if earned else None)
    return {"order": order.shown(call), "execution": order.execution}


def _deliver(call: Call, order: Order, service: Service, given: Json) -> str:
    """Fill in the order's execution, and say what its status becomes."""
    if service.handoff:
        order.execution = {"statusCode": 202, "handoff": service.handoff}
        return "handoff"
    operation = service.operation(order.item["operation"]) or service.operations[0]
    call.provider_urls = order.provider_urls
    order.execution = _run(call, service, operation, order.item["machineId"], given)
    outcome = order.execution["outcome"]
    if outcome["status"] == "completed":
        return "delivered"
    order.item["errorMessage"] = outcome["errorMessage"]
    return "failed"


def _run(call: Call, service: Service, operation: Operation, machine_id: str, given: Json) -> Json:
    outcome: Json
    try:
        outcome = {"status": "completed", "result": _result(call, service, operation, machine_id, given)}
    except ProviderError as error:
        outcome = {"status": "failed", "errorCode": error.code, "errorMessage": str(error)}
        if error.result is not None:
            outcome["result"] = error.result
    about = {"skillKey": service.skill_key, "serviceId": service.id, "executionMode": service.execution_mode}
    return {
        "statusCode": 200,
        "task": {"serviceType": service.service_type, "operation": operation.name},
        "route": about,
        "run": {"id": call.world.new_id("run"), "status": outcome["status"]},
        "outcome": {"id": call.world.new_id("outcome"), **about, **outcome},
    }


def _result(call: Call, service: Service, operation: Operation, machine_id: str, given: Json) -> object:
    if service.failure is not None:
        raise ProviderError("PROVIDER_ERROR", service.failure)
    if service.result is not None:
        return service.result
    if fault := operation.fault_in(given):
        raise ProviderError("PROVIDER_REJECTED_INPUT", fault)
    result = operation.run(call, machine_id, given)
    if service.result_bytes:
        # Numbered, so that a client which serves a result in parts can be caught dropping one.
        lines = "".join(f"{line:09d} " for line in range(service.result_bytes // 10 + 1))
        return {**result, "data": lines[: service.result_bytes]}
    return result
