"""One replica's life: listening, serving, and stopping without cutting a purchase short."""

import logging
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import anyio
import uvicorn
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.http.inbound import MAX_HEADER_BYTES, Listener, ask_for_descriptors
from pairwarden.runtime import Runtime
from pairwarden.transports.http.app import Service
from pairwarden.transports.http.site import MCP_PATH

KEEP_ALIVE_SECONDS = 75  # longer than a proxy's, so that it never sends on a connection that we are closing
MAX_CONNECTIONS = 4096  # or twice max_concurrent_requests, if that is more

logger = logging.getLogger(__name__)


async def serve_http(runtime: Runtime, host: str, port: int) -> None:
    with _listen(host, port) as bound:
        async with runtime:
            service = Service(runtime, host, bound.getsockname()[1])
            await _refuse_a_hopeless_start(service)
            connections = max(MAX_CONNECTIONS, 2 * service.settings.max_concurrent_requests)
            ask_for_descriptors(connections)
            with Listener(bound, connections, KEEP_ALIVE_SECONDS) as listener:
                async with service.mcp.running():
                    await _Replica(service, runtime, listener).run_until_stopped()


class _Replica(uvicorn.Server):
    def __init__(self, service: Service, runtime: Runtime, listener: Listener) -> None:
        self._listener = listener
        self._service = service
        self._runtime = runtime
        self._drain_deadline = 0.0
        app: Any = service  # uvicorn types ASGI in its own way
        if proxies := list(service.settings.trusted_proxies):
            app = ProxyHeadersMiddleware(app, proxies)
        config = uvicorn.Config(
            listener.guarding(app),
            interface="asgi3",
            http="h11",  # where httptools is installed, uvicorn would take headers of any size
            h11_max_incomplete_event_size=MAX_HEADER_BYTES,
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,  # the listener knows a connection by its real address
            timeout_keep_alive=KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=service.settings.drain_seconds,
        )
        super().__init__(config)

    async def run_until_stopped(self) -> None:
        with self._stopped_by_signals():
            async with anyio.create_task_group() as self._sweeping:
                self._sweeping.start_soon(self._runtime.resume_purchases)
                self._sweeping.start_soon(self._stop_when_asked)
                fields = {
                    "url": self._service.site.bound_url + MCP_PATH,
                    "authentication": not self._service.identities.open_to_all,
                    "max_connections": self._listener.places,
                }
                logger.info("listening", extra={"fields": fields})
                with anyio.CancelScope(shield=True):
                    await self.serve([self._listener])
            while self._runtime.jobs and not self.force_exit and anyio.current_time() < self._drain_deadline:  # noqa: ASYNC110
                await anyio.sleep(0.05)
        logger.info("stopped", extra={"fields": {"jobs_left_to_others": self._runtime.jobs}})

    async def _stop_when_asked(self) -> None:
        while not self._service.stopping:  # noqa: ASYNC110 - a signal handler cannot safely set an event
            await anyio.sleep(0.1)
        logger.info("stopping")
        await anyio.sleep(self._service.settings.unready_seconds)  # lets the load balancer notice
        self._drain_deadline = anyio.current_time() + self._service.settings.drain_seconds
        logger.info("draining")
        self.should_exit = True
        self._sweeping.cancel_scope.cancel()

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Uvicorn's own handlers would end the process as soon as the last connection has closed."""
        yield

    @contextmanager
    def _stopped_by_signals(self) -> Iterator[None]:
        def stop(*_: object) -> None:
            self.force_exit = self._service.stopping
            self._service.stopping = True

        earlier = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler)


async def _refuse_a_hopeless_start(service: Service) -> None:
    """A database that is down may come back. A wrong passphrase or a newer format needs the operator."""
    if error := await service.readiness.problem():
        if not isinstance(error, StoreUnavailable) or error.retry != "later":
            raise error
        logger.warning("not ready: %s", error)


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, UnicodeError, TypeError) as error:
        message = f"The service cannot listen on {host}, port {port}: {getattr(error, 'strerror', error)}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Choose another --host or --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # else each reply's body waits for an ACK
    return listener
