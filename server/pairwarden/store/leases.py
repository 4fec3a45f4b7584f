"""One worker at a time for a named piece of work, across tasks, processes and machines.

A live process renews its leases; a dead one's lapse. A process that only stalled may wake up without
its lease, so whatever must not happen twice is written under `Lease.check`.
"""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import anyio
from sqlalchemy import bindparam, delete, select, update

from pairwarden.errors import StoreUnavailable
from pairwarden.store.schema import leases
from pairwarden.store.transaction import Store, Transaction
from pairwarden.text import new_id

LEASE_SECONDS = 8.0
RENEW_SECONDS = 2.0

logger = logging.getLogger(__name__)

_GET = select(leases.c.holder, leases.c.expires_at).where(leases.c.name == bindparam("name"))
_RELEASE = delete(leases).where(leases.c.name == bindparam("name"), leases.c.holder == bindparam("holder"))


class LeaseLost(StoreUnavailable):
    def __init__(self) -> None:
        message = "This process stalled, and another took over its work."
        super().__init__(message, next_step="Make the same call again.", retry="now")


@dataclass(eq=False)
class Lease:
    name: str
    holder: str
    is_released: bool = False  # set by whoever has committed `release`

    def release(self, tx: Transaction) -> None:
        tx.run(_RELEASE, name=self.name, holder=self.holder)

    def check(self, tx: Transaction) -> None:
        row = tx.run(_GET, name=self.name).first()
        if row is None or row.holder != self.holder:
            raise LeaseLost


def take_new(tx: Transaction, name: str) -> Lease:
    """For a name that nobody can have used. Pass the lease to `Leases.hold` as soon as the write has committed."""
    lease = Lease(name, new_id("lease"))
    _store(tx, lease)
    return lease


def _store(tx: Transaction, lease: Lease) -> None:
    tx.upsert(leases, [{"name": lease.name, "holder": lease.holder, "expires_at": tx.now + LEASE_SECONDS}])


def is_taken(tx: Transaction, name: str) -> bool:
    row = tx.run(_GET, name=name).first()
    # An expiry far ahead was written before the clock was set back, and would block the work for as long.
    return row is not None and tx.now < row.expires_at <= tx.now + 2 * LEASE_SECONDS


class Leases:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._released: dict[str, anyio.Event] = {}
        self._held: set[Lease] = set()

    @asynccontextmanager
    async def hold(self, name: str, taken: Lease | None = None) -> AsyncIterator[Lease]:
        """Waits for as long as a live worker has it."""
        if taken is not None:
            self._held.add(taken)
            try:
                yield taken
            finally:
                await self._release(taken)
            return
        while name in self._released:
            await self._released[name].wait()
        self._released[name] = anyio.Event()
        lease = Lease(name, new_id("lease"))
        try:
            await self._acquire(lease)
            self._held.add(lease)
            yield lease
        finally:
            try:
                await self._release(lease)
            finally:
                self._released.pop(name).set()

    async def keep_alive(self) -> None:
        while True:
            await anyio.sleep(RENEW_SECONDS)
            try:
                await self._renew(list(self._held))
            except StoreUnavailable as error:
                logger.warning("leases were not renewed: %s", error)

    async def _acquire(self, lease: Lease) -> None:
        def take(tx: Transaction) -> bool:
            if is_taken(tx, lease.name):
                return False
            _store(tx, lease)
            return True

        pause = 0.01
        while not await self._store.write(take, durable=False):
            await anyio.sleep(pause)
            pause = min(pause * 2, 0.25)

    async def _renew(self, held: list[Lease]) -> None:
        if held:
            ours = update(leases).where(leases.c.holder.in_([lease.holder for lease in held]))
            await self._store.write(lambda tx: tx.run(ours.values(expires_at=tx.now + LEASE_SECONDS)), durable=False)

    async def _release(self, lease: Lease) -> None:
        was_held = lease in self._held
        self._held.discard(lease)
        if was_held and not lease.is_released:
            # Also when cancelled. If the store is down, the lease lapses by itself.
            with anyio.move_on_after(1, shield=True), suppress(StoreUnavailable):
                await self._store.cache(lease.release)
