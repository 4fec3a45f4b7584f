"""Serves the console, or the pages of links alone."""

import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from pairwarden.console import presence
from pairwarden.console.address import LOOPBACK, Address
from pairwarden.console.app import build_app, build_link_app
from pairwarden.console.sessions import Sessions
from pairwarden.errors import PairwardenError
from pairwarden.http.inbound import MAX_HEADER_BYTES, Listener
from pairwarden.runtime import Runtime

MAX_CONNECTIONS = 256
KEEP_ALIVE_SECONDS = 5


async def serve_console(runtime: Runtime, port: int, on_ready: Callable[[Callable[[], str]], None]) -> None:
    """On loopback, until interrupted. `on_ready` is given the function that makes a sign-in link."""
    with _listen(LOOPBACK, port) as listener:
        port, sessions = listener.getsockname()[1], Sessions(runtime.clock)
        app = build_app(runtime, sessions, Address(port))
        runtime.in_background(lambda: presence.announce(runtime.store, port, public=False))
        on_ready(lambda: f"http://{LOOPBACK}:{port}{sessions.new_link()}")
        await uvicorn.Server(_config(app, listener)).serve([listener])


async def serve_behind_proxy(runtime: Runtime, host: str, address: Address, on_ready: Callable[[], None]) -> None:
    """Until interrupted. No sign-in link exists here."""
    with _listen(host, address.port) as listener:
        app = build_app(runtime, Sessions(runtime.clock), address)
        runtime.in_background(lambda: presence.announce(runtime.store, address.port, public=True))
        on_ready()
        await uvicorn.Server(_config(app, listener)).serve([listener])


async def serve_links(runtime: Runtime, bound: socket.socket) -> None:
    """Inside a process that has other work, until cancelled."""
    listener = Listener(bound, MAX_CONNECTIONS, KEEP_ALIVE_SECONDS)
    server = _Guest(_config(build_link_app(runtime, Address(listener.getsockname()[1])), listener))
    try:
        await server.serve([listener])
    finally:
        for part in getattr(server, "servers", ()):
            part.close()
        listener.close()
        for connection in list(server.server_state.connections):
            connection.shutdown()


class _Guest(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """They are the process's own."""
        yield


def _config(app: ASGIApp, listener: Listener) -> uvicorn.Config:
    return uvicorn.Config(
        listener.guarding(app),
        interface="asgi3",
        http="h11",  # where httptools is installed, uvicorn would take headers of any size
        h11_max_incomplete_event_size=MAX_HEADER_BYTES,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,  # it would record the links
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=1,
    )


def _listen(host: str, port: int) -> Listener:
    try:
        bound = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        message = f"The console cannot listen on port {port} of {host}: {error.strerror}."
        next_step = "If a console is running already, use that one. Otherwise choose another port with --port."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step=next_step) from None
    return Listener(bound, MAX_CONNECTIONS, KEEP_ALIVE_SECONDS)
