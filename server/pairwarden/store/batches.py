"""Callers who queue for the database with the same kind of work share one statement.

- Nobody waits for a batch to fill, and nobody joins one that has started, so an answer is as fresh as a caller's own.
- If a batch fails or its first caller is cancelled, each asks alone: one's trouble is nobody else's error.
"""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import anyio

from pairwarden.store.transaction import Store, Transaction

MAX_ITEMS = 32

Item = TypeVar("Item")
Answer = TypeVar("Answer")
# One answer for each item, in order. Batches form by the function, so it must not be a lambda made for one call.
Work = Callable[[Transaction, Sequence[Item]], Sequence[Answer]]
_Transact = Callable[[Callable[[Transaction], Any]], Awaitable[Any]]


@dataclass
class _Batch:
    items: list[Any]
    open: bool = True
    answers: Sequence[Any] = ()
    ended: anyio.Event | None = None  # made by the first who joins


class Batches:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._latest: dict[Work[Any, Any], _Batch] = {}

    async def read(self, work: Work[Item, Answer], item: Item) -> Answer:
        return await self._share(self._store.read, work, item)

    async def cache(self, work: Work[Item, Answer], item: Item) -> Answer:
        """As `Store.cache`. The work may be done twice for an item."""
        return await self._share(self._store.cache, work, item)

    async def _share(self, transact: _Transact, work: Work[Item, Answer], item: Item) -> Answer:
        batch = self._latest.get(work)
        if batch is not None and batch.open and len(batch.items) < MAX_ITEMS:
            place = len(batch.items)
            batch.items.append(item)
            batch.ended = batch.ended or anyio.Event()
            await batch.ended.wait()
        else:
            place, batch = 0, _Batch([item])
            self._latest[work] = batch
            await _run(transact, work, batch)
        answers: Sequence[Answer] = batch.answers[place:] or await transact(lambda tx: work(tx, [item]))
        return answers[0]


async def _run(transact: _Transact, work: Work[Any, Any], batch: _Batch) -> None:
    def start(tx: Transaction) -> Sequence[Any]:
        batch.open = False
        return work(tx, batch.items)

    try:
        batch.answers = await transact(start)
    except Exception:
        if len(batch.items) == 1:
            raise
    finally:
        batch.open = False
        if batch.ended is not None:
            batch.ended.set()
