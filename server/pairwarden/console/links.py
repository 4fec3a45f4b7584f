"""The link in APPROVAL_REQUIRED, and the page behind it when no console serves it.

A server opens a loopback port when it first needs a link, and loads the web app only when somebody connects.
"""

import logging
import socket
from collections.abc import Callable
from contextlib import suppress

import anyio

from pairwarden.budget import approvals
from pairwarden.console import presence
from pairwarden.console.address import LOOPBACK, local_origin
from pairwarden.errors import PairwardenError
from pairwarden.runtime import Runtime
from pairwarden.store import key_values

_LAST_PORT = "approval_port"

logger = logging.getLogger(__name__)


class ApprovalLinks:
    def __init__(
        self, runtime: Runtime, *, on_owners_computer: bool, is_kept: Callable[[], bool] = lambda: True
    ) -> None:
        """From now on the runtime's refusals and notifications carry these links.

        `is_kept` says whether this server outlasts a call. If not, a link to its own port would be dead at once.
        """
        self._is_kept = is_kept
        self._runtime = runtime
        self._on_owners_computer = on_owners_computer
        self._port: int | None = None
        runtime.approval_link = self._link_to
        runtime.while_serving.append(self._revive)

    async def _link_to(self, approval_id: str) -> str | None:
        try:
            origin = await self._origin()
        except (PairwardenError, OSError) as error:
            logger.warning("there is no link to %s: %s", approval_id, error)
            return None
        return origin and f"{origin}/approve/{approval_id}"

    async def _origin(self) -> str | None:
        url = self._runtime.installation.settings.console.url
        if not self._on_owners_computer or (url and await self._runtime.store.read(presence.is_public)):
            return url
        return await self._own_origin() if self._is_kept() else None

    async def _own_origin(self) -> str:
        if self._port is None:
            last = await self._runtime.store.read(lambda tx: key_values.get(tx, _LAST_PORT))
            port = self._port = self._port or self._listen(last)
            if port != last:
                await self._runtime.store.cache(lambda tx: key_values.put(tx, _LAST_PORT, port))
        return local_origin(self._port)

    async def _revive(self) -> None:
        """Hosts restart their servers often. The same port keeps the links that the owner already has working."""
        with suppress(PairwardenError, OSError):
            if self._on_owners_computer and await self._runtime.store.read(lambda tx: bool(approvals.waiting(tx))):
                await self._own_origin()

    def _listen(self, preferred: int | None) -> int:
        try:
            listener = socket.create_server((LOOPBACK, preferred or 0))
        except OSError:
            listener = socket.create_server((LOOPBACK, 0))
        self._runtime.in_background(lambda: self._serve_when_visited(listener))
        return int(listener.getsockname()[1])

    async def _serve_when_visited(self, listener: socket.socket) -> None:
        try:
            await anyio.wait_readable(listener)
            await anyio.to_thread.run_sync(_load_web_app, abandon_on_cancel=True)
            from pairwarden.console.server import serve_links

            await serve_links(self._runtime, listener)
        finally:
            self._port = None
            listener.close()


def _load_web_app() -> None:
    """Slow, so not on the event loop."""
    import pairwarden.console.server  # noqa: F401
