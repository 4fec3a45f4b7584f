"""Serves a sandbox on loopback."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import uvicorn
from starlette.types import Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

from pairwarden_sandbox.faults import ReplyLost
from pairwarden_sandbox.sandbox import Sandbox


def run(port: int, state_dir: Path | None, on_ready: Callable[[str], object], seed: int | None, controls: bool) -> None:
    # ASGI has no way to hang up, so a lost reply needs the connection itself, found by the client's port.
    connections: dict[int, asyncio.Transport] = {}

    class Droppable(H11Protocol):
        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            # Headers and body are written apart; Nagle's algorithm would hold the body for 40 ms.
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self.client:
                connections[self.client[1]] = transport

        def connection_lost(self, exc: Exception | None) -> None:
            if self.client:
                connections.pop(self.client[1], None)
            super().connection_lost(exc)

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await sandbox.app(scope, receive, send)
        except ReplyLost:
            if connection := connections.get(scope["client"][1]):
                connection.abort()
            while (await receive())["type"] != "http.disconnect":
                pass

    config = uvicorn.Config(
        app,
        http=Droppable,
        ws="none",
        lifespan="off",
        log_level="warning",
        access_log=False,
        date_header=False,
        proxy_headers=False,
        timeout_keep_alive=120,
        timeout_graceful_shutdown=1,
    )
    with (
        socket.create_server(("127.0.0.1", port), backlog=config.backlog) as listener,
        closing(Sandbox(state_dir, seed=seed, controls=controls)) as sandbox,
    ):
        on_ready(f"http://127.0.0.1:{listener.getsockname()[1]}")
        uvicorn.Server(config).run([listener])
