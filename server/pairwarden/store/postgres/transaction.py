"""The locks of a write, and the statements that open and close it.

- A write that names its agent takes the fleet's lock shared, and its agent's lock. Any other takes the fleet's alone.
- The opening travels with the work's first read, and always comes back before COMMIT is sent. So a commit in doubt
  holds its locks until it has ended either way.
- The locks that all agents need are taken in the message that commits, which the server finishes without us.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sqlalchemy import Executable, Result

from pairwarden.store.formats import VERSION_TABLE, require_readable
from pairwarden.store.postgres.session import Session
from pairwarden.store.postgres.wire import Answer, Rejected
from pairwarden.store.transaction import Clock, Transaction

# A replica that stalls while it holds a lock is thrown out before those who wait for it give up.
STALL_SECONDS = 8
LOCK_WAIT_SECONDS = 10

FLEET_LOCK = int.from_bytes(b"pairward")
BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED"
NO_FLUSH = "SELECT set_config('synchronous_commit', 'off', true)"

# Whatever the server's default is, wait for its disk and for its synchronous standbys.
_FLUSH = (
    "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') <> 'remote_apply'"
)
_TIMEOUTS = (
    f"SELECT set_config('lock_timeout', '{LOCK_WAIT_SECONDS}s', true), "
    f"set_config('idle_in_transaction_session_timeout', '{STALL_SECONDS}s', true)"
)
# A newer replica may upgrade the format while this one runs, so each write looks.
_FORMAT_AND_WAIT = (
    f"SELECT (SELECT version_num FROM {VERSION_TABLE.name}), "
    "date_part('epoch', clock_timestamp() - statement_timestamp())"
)
_APPENDS = "appends"
_DIVISION_BY_ZERO = "22012"


class Outdated(Exception):
    """A condition that was to be checked again at the commit no longer held."""


class Reading(Transaction):
    """Outside BEGIN, so each round trip commits by itself."""

    def __init__(self, session: Session, clock: Clock) -> None:
        super().__init__(session.connection, clock())
        self._session = session

    def run(self, statement: Executable, **values: Any) -> Result[*tuple[Any, ...]]:
        return self._session.run(statement, values)

    def run_many(self, statement: Executable, rows: Sequence[Mapping[str, Any]]) -> None:
        for values in rows:
            self._session.run(statement, values)

    def expect(self, query: Executable, **values: Any) -> None:
        self._session.expect(self._session.text_of(query, values))

    def wait_for_appends(self) -> None:
        self._session.send_later(_TIMEOUTS)
        self._session.send_later(_take(_APPENDS))


class Writing(Reading):
    def __init__(
        self, session: Session, clock: Clock, agent: str | None, durable: bool, on_lock_wait: Callable[[float], None]
    ) -> None:
        super().__init__(session, clock)
        self._clock = clock
        self._on_lock_wait = on_lock_wait
        self._alone = agent is None
        self._opened = False
        self._locks: set[str] = set()
        self._appends: list[str] = []
        self._at_commit: dict[str, list[str]] = {}  # by lock
        fleet_lock = f"SELECT pg_advisory_xact_lock{'' if self._alone else '_shared'}({FLEET_LOCK})"
        for text in (BEGIN, _FLUSH if durable else NO_FLUSH, _TIMEOUTS, fleet_lock):
            session.send_later(text)
        if agent is not None:
            self.lock_agent(agent)
        session.send_later(_FORMAT_AND_WAIT, self._on_opened)

    def lock(self, name: str) -> None:
        if not self._alone and name not in self._locks:
            self._locks.add(name)
            self._session.forget()
            self._session.send_later(_take(name))

    def lock_agent(self, agent: str) -> None:
        self.lock(f"writes of {agent}")

    def recheck(self, lock: str, query: Executable, **values: Any) -> None:
        text = f"SELECT 1 / coalesce(({self._session.text_of(query, values)}), false)::int"  # how plain SQL can fail
        self._at_commit.setdefault(lock, []).append(text)

    def change_at_commit(self, lock: str, statement: Executable, **values: Any) -> None:
        self._at_commit.setdefault(lock, []).append(self._session.text_of(statement, values))

    def append(self, statement: Executable, **values: Any) -> None:
        self._appends.append(self._session.text_of(statement, values))

    def finish_opening(self) -> None:
        if not self._opened:
            self._session.flush()

    def commit(self) -> None:
        session = self._session
        closing = [_take(_APPENDS, shared=True), *self._appends] if self._appends else []
        for lock, texts in sorted(self._at_commit.items()):
            closing += [_take(lock), *texts]
        for text in (*closing, "COMMIT"):
            session.send_later(text)
        try:
            session.flush()
        except Rejected as rejected:
            if self._at_commit and rejected.sqlstate == _DIVISION_BY_ZERO:
                raise Outdated from None
            raise

    def _on_opened(self, answer: Answer) -> None:
        found, waited = answer.rows[0]
        self._opened, self.now = True, self._clock()
        self._on_lock_wait(waited)
        require_readable(found)


def _take(name: str, *, shared: bool = False) -> str:
    key = int.from_bytes(hashlib.blake2b(name.encode(errors="replace"), digest_size=8).digest()) >> 1
    return f"SELECT pg_advisory_xact_lock{'_shared' if shared else ''}({key})"
