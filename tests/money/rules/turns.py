"""A worker's turn at a purchase that was made by hand, on a store that is watched."""

from dataclasses import replace
from types import SimpleNamespace

import anyio

from pairwarden.errors import StoreUnavailable
from pairwarden.purchases.attempt import Attempt
from pairwarden.store import leases
from tests.money.rules.support import NOW, add, at, purchase

SELLER = SimpleNamespace(limits=lambda tx, intent: [])
IDLE = SimpleNamespace(advance=lambda _: anyio.sleep(0))


class Disk:
    """A store that notes whether each write waits for the disk, and fails for a while if told to."""

    def __init__(self, store):
        self.read, self._write, self.folder = store.read, store.write, store.folder
        self.waits, self.fails_until = [], 0

    async def write(self, work, *, durable=True):
        if anyio.current_time() < self.fails_until:
            raise StoreUnavailable("The disk is full.")
        self.waits.append(durable)
        return await self._write(work, durable=False)


async def turn(context, stage, now=NOW, **changes):
    stored = await at(context, NOW, lambda tx: add(tx, purchase(stage, **changes)))
    lease = await at(context, NOW, lambda tx: leases.take_new(tx, "purchase"))
    watched = replace(context, store=Disk(context.store), clock=lambda: now)
    return Attempt(watched, SELLER, lease, stored, lambda _: None)
