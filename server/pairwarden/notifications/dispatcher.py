"""Delivers the outbox while a server runs. No call waits for it, and a slow channel holds up no other."""

import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

import anyio
from anyio.abc import TaskGroup

from pairwarden.errors import PairwardenError
from pairwarden.http import Http
from pairwarden.notifications import channels, outbox
from pairwarden.settings.installation import Installation
from pairwarden.store.transaction import Store

LOOK_SECONDS = 5.0  # for retries, and for what another process has posted
MAX_IN_FLIGHT = 16
WRITER = "job:notifications"  # so that its writes wait for no agent

logger = logging.getLogger(__name__)


class Dispatcher:
    def __init__(
        self,
        installation: Installation,
        store: Store,
        http: Http,
        approval_link: Callable[[str], Awaitable[str | None]],
    ) -> None:
        self._installation = installation
        self._store = store
        self._http = http
        self._approval_link = approval_link
        self._woken: anyio.Event | None = None
        self._in_flight = 0

    def wake(self) -> None:
        """Spares a notice that has just been committed the wait for the next look."""
        if self._woken is not None:
            self._woken.set()

    async def run(self) -> None:
        async with anyio.create_task_group() as tasks:
            while True:
                self._woken = anyio.Event()
                with suppress(PairwardenError):  # every call reports broken settings or a broken store
                    await self._start_what_is_due(tasks)
                with anyio.move_on_after(LOOK_SECONDS):
                    await self._woken.wait()

    async def _start_what_is_due(self, tasks: TaskGroup) -> None:
        room, known = MAX_IN_FLIGHT - self._in_flight, channels.channels_of(self._installation.settings)
        if room and known and await self._store.read(outbox.any_due):
            for delivery in await self._store.write(lambda tx: outbox.claim(tx, room), durable=False, agent=WRITER):
                self._in_flight += 1
                tasks.start_soon(self._deliver, delivery, known.get(delivery.channel))

    async def _deliver(self, delivery: outbox.Delivery, channel: channels.Channel | None) -> None:
        """A message for a channel that the owner has since removed is dropped."""
        try:
            problem = None if channel is None else await self._send(delivery, channel)
            wait = 0 if channel is None else self._http.pauses.seconds_left(channel.url)
            await self._store.write(lambda tx: outbox.finish(tx, delivery, problem, wait), durable=False, agent=WRITER)
        except Exception:
            logger.exception("a notification failed, and will be tried again")
        finally:
            self._in_flight -= 1
            self.wake()

    async def _send(self, delivery: outbox.Delivery, channel: channels.Channel) -> str | None:
        notice = delivery.notice
        if self._installation.sandbox:
            notice = replace(notice, title=f"{notice.title} (sandbox)")
        link = await self._approval_link(notice.approval_id) if notice.approval_id else None
        if problem := await channels.send(self._http, channel, notice, link):
            logger.warning("try %d of a notification to %s failed: %s", delivery.tries, channel.label, problem)
        return problem
