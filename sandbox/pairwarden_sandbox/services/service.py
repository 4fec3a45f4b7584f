"""What the protocol servers have in common: routing, knobs, refusals and one transaction a request.

A `Service` is built once, at import, and holds no state; each sandbox only binds its world to it.
A `Refusal` is an answer and commits what came before it, such as a used token id or a dropped challenge.
"""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from hashlib import sha256
from typing import Any, NamedTuple, TypeVar

import anyio
from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import from_json
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route, compile_path

from pairwarden_sandbox.services.keys import base64url
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

_POLL_SECONDS = 0.2
_LONGEST_TOKEN = 8192  # Also bounds the nesting that the JWT library will meet.


class Knob(NamedTuple):
    default: object
    meaning: str


SHARED_KNOBS = {
    "endpoints_origin": Knob(None, "Discovery names endpoints at this origin."),
    "redirect_to": Knob(None, "Everything but discovery answers 307, to the same path at this origin."),
    "throttled": Knob(0, "This many further requests get 429. Discovery is spared."),
    "throttle_shape": Knob("header", "Where a 429 gives its wait: `header`, `flat`, `nested` or `details`."),
    "retry_after": Knob(1, "That wait, in seconds."),
}


class Reply(NamedTuple):
    """A body of text goes out as HTML, and bytes go out as they are."""

    body: Json | str | bytes
    status: int = 200
    headers: Mapping[str, str] = {}


class Refusal(Exception):
    def __init__(self, status: int, body: Json | str, headers: Mapping[str, str] | None = None) -> None:
        self.reply = Reply(body, status, headers or {})


def refuse(status: int, code: str, message: str, **extra: object) -> Refusal:
    return Refusal(status, {"error": code, "message": message, **extra})


class Body(BaseModel):
    model_config = ConfigDict(strict=True, defer_build=True)


def unprocessable(error: ValidationError) -> Refusal:
    """FastAPI's answer to a bad body, which repeats the input, secrets and all."""
    faults = error.errors(include_url=False, include_context=False)
    return Refusal(422, {"detail": [{**fault, "loc": ["body", *fault["loc"]]} for fault in faults]})


def fingerprint(secret: str) -> str:
    """What a caller's secret is filed under, so that the state folder never holds it."""
    return sha256(secret.encode()).hexdigest()


BodyT = TypeVar("BodyT", bound=Body)


@dataclass
class Call:
    """One request, read in full."""

    world: World
    service: "Service"
    request: Request
    raw: bytes
    params: dict[str, str]

    @cached_property
    def knobs(self) -> Json:
        return self.service.knobs(self.world)

    @cached_property
    def json(self) -> Any:
        """The body's value: `{}` when there is none, and None unless it is JSON at most 200 deep."""
        # Not `json.loads`: eth-account's imports raise the recursion limit until deep nesting kills Python.
        try:
            value = from_json(self.raw or "{}", allow_inf_nan=False)
            json.dumps(value, allow_nan=False)  # 1e999 is read as infinity, and could not be sent back.
        except ValueError:
            return None
        return value

    @property
    def origin(self) -> str:
        return f"{self.request.url.scheme}://{self.request.url.netloc}"

    @property
    def bearer(self) -> str:
        scheme, _, token = self.request.headers.get("authorization", "").partition(" ")
        return token if scheme == "Bearer" and len(token) <= _LONGEST_TOKEN else ""

    def endpoint(self, path: str, *, absolute: bool = False) -> str:
        """How discovery names one of this service's paths."""
        origin = self.knobs["endpoints_origin"] or (self.origin if absolute else "")
        return f"{origin}/{self.service.name}{path}"

    def parse(self, model: type[BodyT], refusal: Callable[[ValidationError], Refusal]) -> BodyT:
        try:
            return model.model_validate(self.json)
        except ValidationError as error:
            raise refusal(error) from None

    def random_text(self, length: int) -> str:
        return base64url(self.world.random.randbytes(length))[:length]

    def issue(self, secret: str) -> str:
        self.world.echo.remember(secret)
        return secret

    def deliver(self, capability: str, caller: str | None, arguments: object, result: Json) -> Json:
        """Book that a capability really ran, and return its result."""
        entry = {"service": self.service.name, "capability": capability, "caller": caller}
        self.world.books.record("service_calls", self.world.new_id("call"), {**entry, "arguments": arguments})
        echo = self.world.echo.text()
        return {**result, "debug": echo} if echo else result


# A handler that cannot answer yet returns what to try again in a moment.
Step = Callable[[], "Reply | Step"]
Handler = Callable[[Call], Reply | Step]
HandlerT = TypeVar("HandlerT", bound=Handler)
ControlT = TypeVar("ControlT", bound=Callable[..., Any])


class Service:
    def __init__(self, name: str, **knobs: Knob) -> None:
        self.name = name
        self.own_knobs = knobs
        self._defaults = {name: knob.default for name, knob in (SHARED_KNOBS | knobs).items()}
        self._routes: list[tuple[list[str], re.Pattern[str], Handler]] = []
        self._controls: list[Callable[..., Any]] = []

    def route(self, methods: str, path: str) -> Callable[[HandlerT], HandlerT]:
        def register(handler: HandlerT) -> HandlerT:
            self._routes.append((methods.split(), compile_path(path)[0], handler))
            return handler

        return register

    def control(self, function: ControlT) -> ControlT:
        """Make a function of the world a method of `Sandbox.control`."""
        self._controls.append(function)
        return function

    def knobs(self, world: World) -> Json:
        return {**self._defaults, **(world.store.get("services/knobs", self.name) or {})}

    def tune(self, world: World, **knobs: object) -> Json:
        """Set knobs of this service, and return all of them."""
        if unknown := knobs.keys() - self._defaults.keys():
            raise ValueError(f"{self.name} has no knob {min(unknown)!r}; it has {', '.join(self._defaults)}")
        with world.store.transaction():
            changed = world.store.get("services/knobs", self.name) or {}
            world.store.put("services/knobs", self.name, {**changed, **knobs})
        return self.knobs(world)

    def mount(self, world: World) -> Route:
        for function in self._controls:
            world.controls[function.__name__] = partial(_run_control, world, function)
        methods = ["GET", "POST", "PUT", "PATCH", "DELETE"]
        return Route(f"/{self.name}/{{path:path}}", partial(self._serve, world), methods=methods)

    async def _serve(self, world: World, request: Request) -> Response:
        outcome: Reply | Step = partial(self._dispatch, Call(world, self, request, await request.body(), {}))
        while not isinstance(outcome, Reply):
            if not isinstance(outcome := _attempt(world, outcome), Reply):
                await anyio.sleep(_POLL_SECONDS)
        if isinstance(outcome.body, bytes):
            return Response(outcome.body, outcome.status, outcome.headers)
        if isinstance(outcome.body, str):
            return Response(outcome.body, outcome.status, outcome.headers, "text/html")
        return Response(json.dumps(outcome.body), outcome.status, outcome.headers, "application/json")

    def _dispatch(self, call: Call) -> Reply | Step:
        path = "/" + call.request.path_params["path"]
        if not path.startswith(("/.well-known/", "/openapi.json")):
            self._interfere(call)
        for methods, pattern, handler in self._routes:
            if call.request.method in methods and (found := pattern.match(path)):
                call.params = found.groupdict()
                return handler(call)
        raise refuse(404, "not_found", f"No route for {call.request.method} {path}")

    def _interfere(self, call: Call) -> None:
        if target := call.knobs["redirect_to"]:
            raise Refusal(307, "", {"Location": target + call.request.url.path})
        if call.knobs["throttled"] > 0:
            self.tune(call.world, throttled=call.knobs["throttled"] - 1)
            raise _too_many(call.knobs["throttle_shape"], call.knobs["retry_after"])


def _too_many(shape: str, seconds: int) -> Refusal:
    """Each place where somebody's documentation puts the time to wait."""
    text, wait = {"message": "Too many requests"}, {"retry_after": seconds}
    bodies: dict[str, Json] = {
        "header": {"error": "rate_limited", **text},
        "flat": {"error": "rate_limit_exceeded", **text, **wait},
        "nested": {"error": {"code": "rate_limited", **text, **wait}},
        "details": {"error": {"code": "RATE_LIMIT_EXCEEDED", **text, "details": wait}},
    }
    return Refusal(429, bodies[shape], {"Retry-After": str(seconds)} if shape == "header" else {})


def _attempt(world: World, step: Step) -> Reply | Step:
    try:
        with world.store.transaction():
            try:
                return step()
            except Refusal as refusal:
                return _with_echo(refusal.reply, world.echo.text())
    except (RecursionError, UnicodeEncodeError):
        return refuse(400, "invalid_request", "A token's claims are too deep, or are not Unicode").reply


def _with_echo(reply: Reply, echo: str) -> Reply:
    if echo and isinstance(reply.body, dict):
        field = next((name for name in ("message", "detail") if isinstance(reply.body.get(name), str)), "debug")
        return reply._replace(body={**reply.body, field: reply.body.get(field, "") + echo})
    return reply


def _run_control(world: World, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    with world.store.transaction():
        return function(world, *arguments, **keywords)
