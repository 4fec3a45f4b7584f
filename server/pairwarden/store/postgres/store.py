"""Transactions on PostgreSQL.

- A connection that breaks before COMMIT took nothing with it, and the work is run again on a new one.
- If COMMIT gets no answer, a receipt written in the same transaction tells what happened. A transaction's
  own id could not: after a crash the server may give that to another.
- Every wait has a deadline.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import anyio
from sqlalchemy.exc import IntegrityError

from pairwarden.errors import StoreUnavailable
from pairwarden.settings.fleet import DATABASE_CONNECTIONS
from pairwarden.store import handles
from pairwarden.store.activity import Activity
from pairwarden.store.audit import EVERYONE
from pairwarden.store.postgres.address import address_of
from pairwarden.store.postgres.pool import Busy, Pool, Turns, take
from pairwarden.store.postgres.session import Session
from pairwarden.store.postgres.transaction import LOCK_WAIT_SECONDS, NO_FLUSH, Outdated, Reading, Writing
from pairwarden.store.postgres.upgrade import is_up_to_date, upgrade
from pairwarden.store.postgres.wire import Broken, Patience, Rejected
from pairwarden.store.transaction import Clock, Store, Transaction
from pairwarden.text import new_id, quoted

ANSWER_SECONDS = LOCK_WAIT_SECONDS + 2.0
URGENT_ANSWER_SECONDS = 3.0
RECEIPT_WAIT_SECONDS = 10.0
RECEIPT_KEPT_SECONDS = 600
MAX_RUNS = 10

T = TypeVar("T")

_DEADLOCK = "40P01"
_BROKEN_CONSTRAINT = "23"
_READINESS = "job:readiness"


class _CommitUnanswered(Broken):
    def __init__(self, result: Any) -> None:
        super().__init__("the commit got no answer")
        self.result = result


class PostgresStore(Store):
    def __init__(self, url: str, clock: Clock, connections: int = DATABASE_CONNECTIONS) -> None:
        self.activity = Activity()
        self._address = address = address_of(url)
        self._clock = clock
        self._patience = patience = Patience()
        self._pool = Pool(address, connections, ANSWER_SECONDS, patience, self.activity)
        self._urgent = Pool(address, 1, URGENT_ANSWER_SECONDS, patience, Activity())
        self._probing = Pool(address, 1, URGENT_ANSWER_SECONDS, patience, Activity())
        # Writers that wait for a lock leave some connections to the readers.
        self._writers = anyio.Semaphore(max(1, connections * 4 // 5), fast_acquire=True)
        self._turns = Turns()
        self._upgrading = anyio.Lock()
        self._up_to_date = False

    async def read(self, work: Callable[[Transaction], T]) -> T:
        return await self._run(self._pool, lambda session: self._read(session, work))

    async def write(self, work: Callable[[Transaction], T], *, durable: bool = True, agent: str | None = None) -> T:
        receipt = new_id("commit") if durable else None
        try:
            return await self._write_in_turn(work, agent, receipt)
        except _CommitUnanswered as doubt:
            with anyio.CancelScope(shield=True):
                if receipt is None or not await self._was_committed(receipt, agent):
                    raise _unavailable(doubt) from None
            result: T = doubt.result
            return result

    async def cache(self, work: Callable[[Transaction], T]) -> T:
        return await self._run(self._pool, lambda session: self._cache(session, work))

    async def urgently(self, work: Callable[[Transaction], T]) -> T:
        return await self._run(self._urgent, lambda session: self._cache(session, work))

    async def check_writable(self) -> None:
        """A real commit: only that shows a standby, a full disk, or a synchronous standby that is gone."""

        def probe(session: Session) -> None:
            tx = Writing(session, self._clock, _READINESS, True, lambda _: None)
            self._commit(session, tx, lambda _: None, "readiness")

        try:
            await self._run(self._probing, probe)
        except _CommitUnanswered:
            raise _unavailable("a commit got no answer; is its synchronous standby gone?") from None

    def hurry(self) -> None:
        self._patience.hurry()

    async def aclose(self) -> None:
        for pool in (self._pool, self._urgent, self._probing):
            pool.drop_idle()
        self._patience.relax()  # as with SQLite, it opens again if it is used

    def _read(self, session: Session, work: Callable[[Transaction], T]) -> T:
        result = work(Reading(session, self._clock))
        if session.has_changes:
            session.flush()
        return result

    def _cache(self, session: Session, work: Callable[[Transaction], T]) -> T:
        session.send_later(NO_FLUSH)
        return self._read(session, work)

    async def _write_in_turn(self, work: Callable[[Transaction], T], agent: str | None, receipt: str | None) -> T:
        def write(session: Session) -> T:
            tx = Writing(session, self._clock, agent, receipt is not None, note_wait)
            return self._commit(session, tx, work, receipt)

        def note_wait(at_the_server: float) -> None:
            self.activity.on_lock_wait(got_turn - asked + at_the_server)

        asked = anyio.current_time()
        try:
            async with self._turns.of(agent):
                got_turn = anyio.current_time()
                await take(self._writers, self.activity)
                try:
                    return await self._run(self._pool, write)
                finally:
                    self._writers.release()
        except Busy as error:
            raise _unavailable(error) from None

    def _commit(self, session: Session, tx: Writing, work: Callable[[Transaction], T], receipt: str | None) -> T:
        result = work(tx)
        tx.finish_opening()
        if receipt is not None:
            handles.keep(tx, EVERYONE, "receipt", {receipt: True}, RECEIPT_KEPT_SECONDS)
        try:
            tx.commit()
        except Broken:
            raise _CommitUnanswered(result) from None
        if receipt is not None and session.wire.warned:  # someone cancelled the wait for the synchronous standby
            raise _CommitUnanswered(result)
        return result

    async def _was_committed(self, receipt: str, agent: str | None) -> bool:
        """Asked under the same locks, and in a durable write: once that has reached the standby, so has the first."""

        def find(tx: Transaction) -> bool:
            return bool(handles.get(tx, EVERYONE, "receipt", receipt))

        deadline = anyio.current_time() + RECEIPT_WAIT_SECONDS
        while anyio.current_time() < deadline and not self._patience.has_ended:
            try:
                return await self._write_in_turn(find, agent, new_id("commit"))
            except (StoreUnavailable, _CommitUnanswered):
                await anyio.sleep(0.25)
        error = StoreUnavailable(
            "PostgreSQL went away while recording this, so it may or may not go ahead.",
            next_step="Make the same call again shortly, which never pays twice.",
            retry="later",
        )
        error.charged = "unknown"
        raise error

    async def _run(self, pool: Pool, use: Callable[[Session], T]) -> T:
        try:
            if not self._up_to_date:
                await self._bring_up_to_date(pool)
            for _ in range(MAX_RUNS):
                try:
                    return await pool.lend(use)
                except Outdated:
                    pass
                except Rejected as rejected:
                    if rejected.sqlstate.startswith(_BROKEN_CONSTRAINT):
                        raise IntegrityError(None, None, rejected) from None
                    if rejected.sqlstate != _DEADLOCK:
                        raise
            raise Busy("other writes kept getting in its way")
        except _CommitUnanswered:
            raise
        except (Broken, Rejected, Busy) as error:
            raise _unavailable(error) from None

    async def _bring_up_to_date(self, pool: Pool) -> None:
        if not await pool.lend(is_up_to_date):
            async with self._upgrading:
                if not self._up_to_date:
                    await upgrade(self._address)
                    self._up_to_date = True
        self._up_to_date = True


def _unavailable(cause: object) -> StoreUnavailable:
    return StoreUnavailable(
        f"PostgreSQL is not available ({quoted(cause, 200)}), so nothing more is spent.",
        next_step="Make the same call again shortly. If it lasts, tell the operator.",
        retry="later",
    )
