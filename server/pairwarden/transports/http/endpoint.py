"""`/mcp`. There are no sessions in any MCP revision, so any replica answers any request."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
from mcp.server.streamable_http_manager import StreamableHTTPSessionManager
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send

from pairwarden.agent import Agent
from pairwarden.logs import log_fields
from pairwarden.settings.installation import Installation
from pairwarden.tools import server
from pairwarden.transports.http.identity import Identities
from pairwarden.transports.http.load import Load
from pairwarden.transports.http.metrics import Metrics
from pairwarden.transports.http.refusals import Refusal
from pairwarden.transports.http.site import Site
from pairwarden.transports.messages import BadMessage, check_message, request_id_in

BODY_SECONDS = 20.0

_AGENT = "pairwarden.agent"


class McpEndpoint:
    def __init__(
        self,
        installation: Installation,
        site: Site,
        identities: Identities,
        metrics: Metrics,
        load: Load,
        max_body_bytes: int,
    ) -> None:
        self._site = site
        self._identities = identities
        self._metrics = metrics
        self._load = load
        self._max_body_bytes = max_body_bytes
        tools = server.ToolServer(installation, _agent_of, client_is_owners_host=False, on_call=self._note_call)
        self._plain, self._streaming = (
            StreamableHTTPSessionManager(
                tools.mcp, stateless=True, json_response=plain, max_request_body_size=max_body_bytes
            )
            for plain in (True, False)
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with self._plain.run(), self._streaming.run():
            yield

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        self._site.check(request.headers)
        self._load.refuse_if_overloaded()
        agent = scope[_AGENT] = await self._identities.identify(request)
        log_fields.get()["agent"] = agent.context.name
        self._identities.count_request(agent)
        with self._load.carrying(agent.context.name):
            await self._answer(request, send)

    async def _answer(self, request: Request, send: Send) -> None:
        scope, receive = request.scope, request.receive
        if request.method != "POST":
            await Response(status_code=405, headers={"allow": "POST"})(scope, receive, send)
            return
        try:
            unread = [await self._read_body(request)]
        except ClientDisconnect:
            return
        try:
            check_message(unread[0])
        except BadMessage as problem:
            raise Refusal(
                400, str(problem), code=problem.code, request_id=request_id_in(unread[0], unread[0])
            ) from None

        async def replay() -> Message:
            if not unread:
                await anyio.sleep_forever()
            return {"type": "http.request", "body": unread.pop(), "more_body": False}

        # An event stream costs more than a plain reply, and only progress needs one.
        manager = self._streaming if b'"progressToken"' in unread[0] else self._plain
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(_cancel_on_disconnect, receive, tasks.cancel_scope)
            await manager.handle_request(scope, replay, send)
            tasks.cancel_scope.cancel()

    async def _read_body(self, request: Request) -> bytes:
        too_large = Refusal(413, f"A request may be {self._max_body_bytes} bytes at most.")
        if (declared := request.headers.get("content-length", "")).isdecimal() and int(declared) > self._max_body_bytes:
            raise too_large
        body = bytearray()
        with anyio.move_on_after(BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > self._max_body_bytes:
                    raise too_large
            return bytes(body)
        raise Refusal(408, f"The request did not arrive within {BODY_SECONDS:g} seconds.")

    def _note_call(self, tool: str, code: str | None, seconds: float) -> None:
        log_fields.get().update(tool=tool, code=code or "ok")
        self._metrics.count_call(tool, code, seconds)


async def _agent_of(request: server.Request) -> Agent:
    assert isinstance(request.request, Request)
    agent: Agent = request.request.scope[_AGENT]
    return agent


async def _cancel_on_disconnect(receive: Receive, call: anyio.CancelScope) -> None:
    """A purchase goes on, but its result must not count as handed over to a caller that has left."""
    while (await receive())["type"] != "http.disconnect":
        pass
    call.cancel()
