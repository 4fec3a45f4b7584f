"""The market's HTTP face: which handler answers what, inside one transaction."""

import json
import re
from collections.abc import AsyncIterator, Callable
from typing import Any

from pydantic.alias_generators import to_snake
from pydantic_core import from_json
from starlette.requests import Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.routing import BaseRoute, Route, compile_path

from pairwarden_sandbox.market import (
    execution,
    listings,
    machines,
    onboarding,
    orders,
    pairings,
    payments,
    search,
    settlement,
    subscriptions,
    transfers,
)
from pairwarden_sandbox.market.call import Call, Refusal
from pairwarden_sandbox.market.subscriptions import EventStream
from pairwarden_sandbox.solana import SettlementFailed
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World
from pairwarden_sandbox.x402 import PaymentRefused

Answer = Json | EventStream | Refusal | None
Handler = Callable[[Call], Answer]

PREFIX = "/api/v1"
_HEARTBEAT, _HEARTBEAT_SECONDS = ": heartbeat\n\n", 15
ROUTES: dict[str, Handler] = {
    "POST /market/search": search.search,
    "GET /market/searches/{search}": search.get_search,
    "POST /market/orders": orders.create_order,
    "GET /market/orders": orders.list_orders,
    "GET /market/orders/{order}": orders.get_order,
    "POST /market/orders/{order}/payment-intent": payments.create_intent,
    "GET /market/orders/{order}/payment": payments.get_payment,
    "POST /market/orders/{order}/payment-proof": payments.submit_proof,
    "POST /market/orders/{order}/payment/escrow-lock": transfers.lock_escrow,
    "POST /market/orders/{order}/payment/release": settlement.release_payment,
    "POST /market/orders/{order}/payment/refund": settlement.refund_payment,
    "POST /market/orders/{order}/execute": execution.execute_order,
    "POST /market/orders/{order}/confirm": orders.confirm_order,
    "POST /market/orders/{order}/dispute": orders.dispute_order,
    "GET /market/services": listings.list_services,
    "GET /market/services/{service}": listings.get_service,
    "POST /market/services/{service}/execute": execution.read_service,
    "GET /machines": machines.list_machines,
    "GET /machines/{machine}": machines.get_machine,
    "POST /machine-identity/challenges": onboarding.create_identity_challenge,
    "POST /machines": onboarding.create_machine,
    "PATCH /machines/{machine}": onboarding.update_machine,
    "GET /machines/{machine}/iot/events": subscriptions.open_stream,
    "GET /machines/{machine}/iot/subscriptions": subscriptions.list_subscriptions,
    "DELETE /machines/{machine}/iot/subscriptions/{subscription}": subscriptions.delete_subscription,
    "GET /machines/{machine}/agent-pairings": pairings.list_pairings,
    "POST /machines/{machine}/agent-pairings/challenges": pairings.create_challenge,
    "POST /machines/{machine}/agent-pairings": pairings.create_pairing,
    "POST /machines/{machine}/agent-pairings/{pairing}/sessions": pairings.create_session,
    "PATCH /machines/{machine}/agent-pairings/{pairing}": pairings.update_pairing,
    "DELETE /machines/{machine}/agent-pairings/{pairing}": pairings.revoke_pairing,
    "GET /skills": listings.list_skills,
    "GET /skills/{skill}": listings.get_skill,
    "GET /skills/{skill}/manifest": listings.get_manifest,
}
# Compiled once for all sandboxes: a simulation builds thousands.
_PATTERNS = [(route.split()[0], compile_path(route.split()[1])[0], run) for route, run in ROUTES.items()]
_CREATING = (
    orders.create_order,
    pairings.create_challenge,
    pairings.create_pairing,
    pairings.create_session,
    onboarding.create_identity_challenge,
    onboarding.create_machine,
)


def market_routes(world: World) -> list[BaseRoute]:
    async def health(_request: Request) -> Response:
        return JSONResponse({"ok": True})

    async def market(request: Request) -> Response:
        call = Call.begin(world)
        try:
            handler = await _admit(call, request)
            answer = await _answer(call, handler, writes=request.method != "GET")
        except Refusal as refusal:
            return _refuse(call, refusal)
        if answer is None:
            return Response(status_code=204)
        if isinstance(answer, Refusal):
            return _refuse(call, answer)
        if isinstance(answer, EventStream):
            return StreamingResponse(_frames(answer, request.headers.get("prefer", "")), media_type="text/event-stream")
        return _reply(call, answer, 201 if handler in _CREATING else answer.get("execution", {}).get("statusCode"))

    return [
        Route("/health", health),
        Route(f"{PREFIX}/health", health),
        Route(PREFIX + "/{rest:path}", market, methods=["GET", "POST", "PUT", "PATCH", "DELETE"]),
    ]


async def _admit(call: Call, request: Request) -> Handler:
    """Check the API key, fill the call in from the request, and find its handler."""
    is_public = not call.knobs.machines_need_key and (request.method, request.path_params["rest"]) == (
        "GET",
        "machines",
    )
    if (
        not is_public
        and call.knobs.api_key is not None
        and (key := request.headers.get("x-api-key")) != call.knobs.api_key
    ):
        raise Refusal("AUTH_INVALID" if key else "AUTH_REQUIRED", "A valid x-api-key header is required.")
    call.token = request.headers.get("x-agent-pairing-token")
    call.last_event_id = request.headers.get("last-event-id")
    call.query = request.query_params
    call.base_url = str(request.base_url)
    body = await request.body()
    if body or "json" in request.headers.get("content-type", ""):
        try:
            call.json = from_json(body, allow_inf_nan=False)
            json.dumps(call.json, allow_nan=False)  # 1e999 parses, but could not be sent back.
        except ValueError as error:
            raise Refusal("VALIDATION_ERROR", f"The body is not JSON: {error}.") from None
        if isinstance(call.json, dict):
            call.world.echo.remember(call.json.get("providerCredentials"))
    path = "/" + request.path_params["rest"]
    if not call.knobs.decodes_ids and b"%" in request.scope.get("raw_path", b""):
        raise Refusal("NOT_FOUND", "Nothing has that id.")
    for method, pattern, handler in _PATTERNS:
        if method == request.method and (found := pattern.match(path)):
            call.path = found.groupdict()
            return handler
    raise Refusal("NOT_FOUND", f"No route for {request.method} {path}.")


async def _answer(call: Call, handler: Handler, *, writes: bool) -> Answer:
    if not writes:
        return handler(call)
    try:
        with call.world.store.transaction():
            # Read under the lock, so that time never runs backwards between two processes' writes.
            call.now = call.world.now()
            try:
                return handler(call)
            except SettlementFailed as failed:
                return payments.payment_refusal(failed)
    except PaymentRefused as refused:
        raise payments.payment_refusal(refused) from None
    except transfers.ReceiptNeeded as needed:
        await transfers.fetch_receipt(call, str(needed))
        return await _answer(call, handler, writes=True)


async def _frames(stream: EventStream, preference: str) -> AsyncIterator[str]:
    while stream.call.knobs.streams_stay_open:
        yield await stream.next_frames(_HEARTBEAT_SECONDS) or _HEARTBEAT
    asked = re.fullmatch("wait=([0-9]{1,2})", preference)
    yield await stream.next_frames(int(asked[1]) if asked else _HEARTBEAT_SECONDS) or _HEARTBEAT


def _refuse(call: Call, refusal: Refusal) -> Response:
    echo = call.world.echo.text()
    details = {**(refusal.details or {}), **({"debug": echo} if echo else {})}
    error = {"code": refusal.code, "message": f"{refusal}{echo}", **({"details": details} if details else {})}
    return _json({"error": error}, call.knobs.error_status or refusal.status)


def _reply(call: Call, answer: Json, status: int | None) -> Response:
    if extra := call.knobs.extra_fields:
        answer = {name: _extended(value, extra) for name, value in answer.items()}
    if echo := call.world.echo.text():
        answer = _echoing(answer, echo)
    return _json(_in_snake_case(answer) if call.knobs.snake_case else answer, status or 200)


def _in_snake_case(value: Any, key: str = "") -> Any:
    """What a provider wrote stays as it is."""
    if isinstance(value, dict) and key not in ("input", "exampleInput", "result", "accepts"):
        return {to_snake(name): _in_snake_case(each, name) for name, each in value.items()}
    return [_in_snake_case(each, key) for each in value] if isinstance(value, list) else value


def _json(body: Json, status: int) -> Response:
    return Response(json.dumps(body, separators=(",", ":")), status, media_type="application/json")


def _extended(value: Any, extra: Json) -> Any:
    if isinstance(value, list):
        return [_extended(each, extra) for each in value]
    return value | extra if isinstance(value, dict) else value


def _echoing(value: Any, echo: str, key: str = "") -> Any:
    """The reply with the secrets added wherever a seller writes freely."""
    if key == "result" and isinstance(value, dict):
        return {**value, "debug": echo}
    if isinstance(value, dict) and key not in ("input", "exampleInput"):
        return {name: _echoing(each, echo, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_echoing(each, echo, key) for each in value]
    free_text = key in ("result", "description", "summary", "errorMessage", "bodyError", "notes", "reasons")
    return value + echo if free_text and isinstance(value, str) else value
