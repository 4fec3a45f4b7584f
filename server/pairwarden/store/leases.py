"""One worker at a time for a named piece of work, across tasks, processes and machines.

A live process renews its leases; a dead one's lapse. A process that only stalled may wake up without
its lease, so whatever must not happen twice is written under `Lease.check`.
"""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext, suppress
from copy import copy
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
_ALL = select(leases.c.name, leases.c.expires_at)
# A renewal takes no lock and waits for no row, so it never queues behind an order.
_OURS = select(leases.c.name).where(leases.c.holder.in_(bindparam("holders", expanding=True)))
_RENEW = (
    update(leases)
    .where(leases.c.name.in_(_OURS.with_for_update(skip_locked=True).correlate(None)))
    .values(expires_at=bindparam("until"))
)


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
    """For a name that nobody has. Pass the lease to `Leases.hold` as soon as the write has committed."""
    lease = Lease(name, new_id("lease"))
    tx.upsert(leases, [{"name": name, "holder": lease.holder, "expires_at": tx.now + LEASE_SECONDS}])
    return lease


def is_taken(tx: Transaction, name: str) -> bool:
    row = tx.run(_GET, name=name).first()
    return row is not None and _is_live(row.expires_at, tx.now)


def taken_names(tx: Transaction) -> set[str]:
    return {name for name, expires_at in tx.run(_ALL) if _is_live(expires_at, tx.now)}


def _is_live(expires_at: float, now: float) -> bool:
    # An expiry far ahead was written before the clock was set back, and would block the work for as long.
    return now < expires_at <= now + 2 * LEASE_SECONDS


class Leases:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._agent: str | None = None
        self._released: dict[str, anyio.Event] = {}
        self._held: set[Lease] = set()

    def of(self, agent: str) -> "Leases":
        """The same leases, taken in that agent's writes. So none changes hands between its `check` and the commit."""
        view = copy(self)
        view._agent = agent
        return view

    @asynccontextmanager
    async def hold(self, name: str, taken: Lease | None = None) -> AsyncIterator[Lease]:
        """Waits for as long as a live worker has it."""
        async with nullcontext() if taken else self._turn(name):
            lease = taken or await self._acquire(name)
            self._held.add(lease)
            try:
                yield lease
            except LeaseLost:
                self._store.activity.on_lease_lost()
                raise
            finally:
                await self._release(lease)

    def is_held_here(self, name: str) -> bool:
        return any(lease.name == name for lease in self._held)

    async def keep_alive(self) -> None:
        while True:
            await anyio.sleep(RENEW_SECONDS)
            try:
                await self._renew([lease.holder for lease in self._held])
            except StoreUnavailable as error:
                logger.warning("leases were not renewed: %s", error)

    @asynccontextmanager
    async def _turn(self, name: str) -> AsyncIterator[None]:
        """The tasks of one process queue here, and not at the database."""
        while name in self._released:
            await self._released[name].wait()
        self._released[name] = anyio.Event()
        try:
            yield
        finally:
            self._released.pop(name).set()

    async def _acquire(self, name: str) -> Lease:
        def take(tx: Transaction) -> Lease | None:
            tx.lock(f"lease {name}")  # several agents may want it
            return None if is_taken(tx, name) else take_new(tx, name)

        pause = 0.01
        while (lease := await self._store.write(take, durable=False, agent=self._agent)) is None:
            await anyio.sleep(pause)
            pause = min(pause * 2, 0.25)
        return lease

    async def _renew(self, holders: list[str]) -> None:
        if holders:
            await self._store.urgently(lambda tx: tx.run(_RENEW, holders=holders, until=tx.now + LEASE_SECONDS))

    async def _release(self, lease: Lease) -> None:
        self._held.discard(lease)
        if not lease.is_released:
            # Also when cancelled. If the store is down, the lease lapses by itself.
            with anyio.move_on_after(1, shield=True), suppress(StoreUnavailable):
                await self._store.cache(lease.release)
