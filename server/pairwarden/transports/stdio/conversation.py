"""One host's messages, from the handshake to the last answer."""

from typing import Any

import anyio
from anyio.abc import ObjectReceiveStream
from mcp import types
from mcp.server.lowlevel import NotificationOptions, Server
from mcp.server.stdio import stdio_server
from mcp.shared.message import SessionMessage

from pairwarden.transports.stdio.lines import CappedLines
from pairwarden.transports.stdio.pipes import Input, Output


class _Unanswered:
    def __init__(self) -> None:
        self._ids: set[str] = set()
        self._changed = anyio.Event()

    def add(self, request_id: object) -> None:
        self._ids.add(str(request_id))

    def remove(self, request_id: object) -> None:
        self._ids.discard(str(request_id))
        self._changed.set()

    async def wait_until_empty(self) -> None:
        while self._ids:
            self._changed = anyio.Event()
            await self._changed.wait()


async def converse(server: Server[Any], stdin: Input, stdout: Output) -> None:
    """The SDK drops the calls under way when its input ends, so it learns of the end only once they are answered."""
    lines, unanswered = CappedLines(stdin), _Unanswered()
    to_server, requests = anyio.create_memory_object_stream[SessionMessage | Exception]()
    answers, from_server = anyio.create_memory_object_stream[SessionMessage]()
    is_script = stdin.is_complete  # it could not wait for one answer before it made the next call

    async with stdio_server(lines, stdout) as (incoming, outgoing), anyio.create_task_group() as tasks:
        lines.reply = outgoing.send

        async def pass_requests() -> None:
            async with to_server:
                async for received in incoming:
                    match received:
                        case SessionMessage(message=types.JSONRPCRequest(id=request_id)):
                            if is_script:
                                await unanswered.wait_until_empty()
                            unanswered.add(request_id)
                        case SessionMessage(
                            message=types.JSONRPCNotification(method="notifications/cancelled", params=dict(params))
                        ):
                            unanswered.remove(params.get("requestId"))
                    await to_server.send(received)
                await unanswered.wait_until_empty()

        async def pass_answers(stream: ObjectReceiveStream[SessionMessage]) -> None:
            async with stream, outgoing:
                async for sent in stream:
                    await outgoing.send(sent)
                    if isinstance(sent.message, types.JSONRPCResponse | types.JSONRPCError):
                        unanswered.remove(sent.message.id)

        tasks.start_soon(pass_requests)
        tasks.start_soon(pass_answers, from_server)
        options = server.create_initialization_options(NotificationOptions(resources_changed=True))
        await server.run(requests, answers, options)
