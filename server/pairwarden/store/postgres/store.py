"""Transactions on PostgreSQL.

- A connection that breaks before COMMIT took nothing with it, and the work is run again on a new one.
- If COMMIT gets no answer, a receipt written in the same transaction tells what happened. A transaction's
  own id could not: after a crash the server may give that to another.
- Every wait has a deadline.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import anyio
import psycopg
from sqlalchemy import Connection, exc

from pairwarden.errors import CommitUnknown, StoreUnavailable
from pairwarden.settings.fleet import DATABASE_CONNECTIONS
from pairwarden.store import expiring_records
from pairwarden.store.activity import Activity
from pairwarden.store.audit import EVERYONE
from pairwarden.store.formats import stored_format
from pairwarden.store.postgres.address import address_of
from pairwarden.store.postgres.database import POOL_WAIT_SECONDS, Database
from pairwarden.store.postgres.deadlines import Deadlines, NoAnswer
from pairwarden.store.postgres.transaction import (
    LOCK_WAIT_SECONDS,
    Caching,
    CommitUnanswered,
    Outdated,
    Reading,
    Writing,
)
from pairwarden.store.postgres.turns import Busy, Turns
from pairwarden.store.postgres.upgrade import upgrade
from pairwarden.store.schema import FORMAT
from pairwarden.store.transaction import Clock, Store, Transaction
from pairwarden.text import new_id, quoted

ANSWER_SECONDS = LOCK_WAIT_SECONDS + 2.0
URGENT_ANSWER_SECONDS = 3.0
RECEIPT_WAIT_SECONDS = 10.0
RECEIPT_KEPT_SECONDS = 600
MAX_RUNS = 10

T = TypeVar("T")

_READINESS = "job:readiness"


class PostgresStore(Store):
    def __init__(self, url: str, clock: Clock, connections: int = DATABASE_CONNECTIONS) -> None:
        self.activity = Activity()
        self._address = address = address_of(url)
        self._clock = clock
        self._deadlines = deadlines = Deadlines()
        self._main = Database(address, connections, ANSWER_SECONDS, deadlines, self.activity)
        self._urgent = Database(address, 1, URGENT_ANSWER_SECONDS, deadlines, Activity())
        self._probing = Database(address, 1, URGENT_ANSWER_SECONDS, deadlines, Activity())
        self._turns = Turns(connections, self.activity)
        self._upgrading = anyio.Lock()
        self._up_to_date = False

    async def read(self, work: Callable[[Transaction], T]) -> T:
        return await self._run(self._main, lambda connection: work(Reading(self._main, connection, self._clock)))

    async def write(self, work: Callable[[Transaction], T], *, durable: bool = True, agent: str | None = None) -> T:
        receipt = new_id("commit") if durable else None
        result, answered = await self._write_in_turn(work, agent, receipt)
        if not answered:
            with anyio.CancelScope(shield=True):
                if receipt is None or not await self._was_committed(receipt, agent):
                    raise _unavailable("the commit got no answer")
        return result

    async def cache(self, work: Callable[[Transaction], T]) -> T:
        return await self._cache(self._main, work)

    async def urgently(self, work: Callable[[Transaction], T]) -> T:
        return await self._cache(self._urgent, work)

    async def check_writable(self) -> None:
        """A real commit: only that shows a standby, a full disk, or a synchronous standby that is gone."""
        _, answered = await self._write(self._probing, lambda _: None, _READINESS, new_id("commit"))
        if not answered:
            raise _unavailable("a commit got no answer; is its synchronous standby gone?")

    def hurry(self) -> None:
        self._deadlines.hurry()

    async def aclose(self) -> None:
        for database in (self._main, self._urgent, self._probing):
            await database.aclose()
        self._deadlines.relax()  # as with SQLite, it opens again if it is used

    async def _cache(self, database: Database, work: Callable[[Transaction], T]) -> T:
        def transact(connection: Connection) -> T:
            tx = Caching(database, connection, self._clock)
            tx.begin()
            result = work(tx)
            tx.commit()
            return result

        return await self._run(database, transact)

    async def _write_in_turn(
        self, work: Callable[[Transaction], T], agent: str | None, receipt: str | None
    ) -> tuple[T, bool]:
        def timed(tx: Transaction) -> T:
            self.activity.on_lock_wait(anyio.current_time() - asked)
            return work(tx)

        asked = anyio.current_time()
        try:
            async with self._turns.of(agent):
                return await self._write(self._main, timed, agent, receipt)
        except Busy as error:
            raise _unavailable(error) from None

    async def _write(
        self, database: Database, work: Callable[[Transaction], T], agent: str | None, receipt: str | None
    ) -> tuple[T, bool]:
        """The work's result, and whether the commit was answered. With a receipt, the write is durable."""

        def transact(connection: Connection) -> tuple[T, bool]:
            tx = Writing(database, connection, self._clock, agent, durable=receipt is not None)
            tx.begin()
            result = work(tx)
            if receipt is not None:
                expiring_records.add_at_commit(tx, EVERYONE, "receipt", receipt, True, RECEIPT_KEPT_SECONDS)
            try:
                tx.commit()
            except CommitUnanswered:
                return result, False
            return result, True

        return await self._run(database, transact)

    async def _was_committed(self, receipt: str, agent: str | None) -> bool:
        """Asked under the same locks, and in a durable write: once that has reached the standby, so has the first."""

        def find(tx: Transaction) -> bool:
            return bool(expiring_records.get(tx, EVERYONE, "receipt", receipt))

        deadline = anyio.current_time() + RECEIPT_WAIT_SECONDS
        while anyio.current_time() < deadline and not self._deadlines.has_ended:
            with suppress(StoreUnavailable):
                found, answered = await self._write_in_turn(find, agent, new_id("commit"))
                if answered:
                    return found
            await anyio.sleep(0.25)
        raise CommitUnknown(
            "PostgreSQL went away while recording this, so it may or may not go ahead.",
            next_step="Make the same call again shortly, which never pays twice.",
            retry="later",
        )

    async def _run(self, database: Database, transact: Callable[[Connection], T]) -> T:
        try:
            if not self._up_to_date:
                await self._bring_up_to_date(database)
            for _ in range(MAX_RUNS):
                try:
                    return await database.run(transact)
                except Outdated:
                    pass
                except exc.OperationalError as error:
                    if not isinstance(error.orig, psycopg.errors.DeadlockDetected):
                        raise
        except exc.IntegrityError as error:
            raise exc.IntegrityError(None, None, Exception(_reason(error))) from None
        except exc.DBAPIError as error:
            raise _unavailable(_reason(error)) from None
        except exc.TimeoutError:
            raise _unavailable(f"no connection was free for {POOL_WAIT_SECONDS} seconds") from None
        except NoAnswer as error:
            raise _unavailable(error) from None
        raise _unavailable("other writes kept getting in its way")

    async def _bring_up_to_date(self, database: Database) -> None:
        """Looking takes no lock, so a replica that starts disturbs no other."""

        def look(connection: Connection) -> str | None:
            with database.round_trip():
                return stored_format(connection)

        if await database.run(look) != FORMAT:
            async with self._upgrading:
                if not self._up_to_date:
                    await upgrade(self._address, self._clock)
                    self._up_to_date = True
        self._up_to_date = True


def _reason(error: exc.DBAPIError) -> str:
    """Only the server's first line, since the rest would quote our values."""
    cause = error.orig
    return (cause.diag.message_primary if isinstance(cause, psycopg.Error) else None) or str(cause)


def _unavailable(cause: object) -> StoreUnavailable:
    return StoreUnavailable(
        f"PostgreSQL is not available ({quoted(cause, 200)}), so nothing more is spent.",
        next_step="Make the same call again shortly. If it lasts, tell the operator.",
        retry="later",
    )
