"""Serves the console on loopback."""

import socket
from collections.abc import Callable

import uvicorn

from pairwarden.console.app import build_app
from pairwarden.console.sessions import Sessions
from pairwarden.errors import PairwardenError
from pairwarden.runtime import Runtime

LOOPBACK = "127.0.0.1"


async def serve_console(runtime: Runtime, port: int, on_ready: Callable[[Callable[[], str]], None]) -> None:
    """Runs until interrupted. `on_ready` is given the function that makes a sign-in link."""
    with _listen(port) as listener:
        port = listener.getsockname()[1]
        sessions = Sessions(runtime.clock)
        config = uvicorn.Config(
            build_app(runtime, sessions, port),
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,  # it would record the sign-in link
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=1,
        )
        on_ready(lambda: f"http://{LOOPBACK}:{port}{sessions.new_link()}")
        await uvicorn.Server(config).serve([listener])


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        message = f"The console cannot listen on port {port}: {error.strerror}."
        next_step = "Choose another with --port, or leave it out to get a free one."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step=next_step) from None
