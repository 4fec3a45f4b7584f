"""The locks of a write, and the messages that open and close it.

- A write that names its agent takes the fleet's lock shared, and its agent's lock. Any other takes the fleet's alone.
  So a commit in doubt holds its locks until it has ended either way.
- The locks that all agents need are taken in the message that commits, which the server finishes without us.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from psycopg import AsyncClientCursor
from psycopg.errors import Diagnostic, DivisionByZero, ReadOnlySqlTransaction
from sqlalchemy import Connection, CursorResult, Dialect, Executable
from sqlalchemy.exc import DBAPIError

from pairwarden.store.formats import VERSION_TABLE, stored_format
from pairwarden.store.postgres.database import Database
from pairwarden.store.postgres.deadlines import NoAnswer
from pairwarden.store.schema import FORMAT
from pairwarden.store.transaction import Clock, Transaction

# A replica that stalls while it holds a lock is thrown out before those who wait for it give up.
STALL_SECONDS = 8
LOCK_WAIT_SECONDS = 10

FLEET_LOCK = int.from_bytes(b"pairward")

_BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED"
_NO_FLUSH = "SET LOCAL synchronous_commit = off"
# Whatever the server's default is, wait for its disk and for its synchronous standbys.
_FLUSH = (
    "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') <> 'remote_apply'"
)
_TIMEOUTS = (
    f"SET LOCAL lock_timeout = '{LOCK_WAIT_SECONDS}s'; "
    f"SET LOCAL idle_in_transaction_session_timeout = '{STALL_SECONDS}s'"
)
# A newer replica may upgrade the format while this one runs, so each write looks.
_HAS_OUR_FORMAT = f"SELECT max(version_num) = '{FORMAT}' FROM {VERSION_TABLE.name}"
_APPENDS = "appends"


class Outdated(Exception):
    """A condition that the server checked under a lock no longer held. Nothing was stored."""


class CommitUnanswered(Exception):
    """The write may or may not have been stored."""


class Reading(Transaction):
    """Outside BEGIN, so each statement commits by itself."""

    def __init__(self, database: Database, connection: Connection, clock: Clock) -> None:
        super().__init__(connection, clock())
        self._database = database
        self._clock = clock

    def run(self, statement: Executable, **values: Any) -> CursorResult[*tuple[Any, ...]]:
        with self._database.round_trip():
            return super().run(statement, **values)

    def run_many(self, statement: Executable, rows: Sequence[Mapping[str, Any]]) -> None:
        with self._database.round_trip():
            super().run_many(statement, rows)

    def wait_for_appends(self) -> None:
        self._send(_TIMEOUTS, _take(_APPENDS))

    def _send(self, *statements: str) -> None:
        """In one message. The server runs none after one that fails."""
        try:
            with self._database.round_trip():
                self.connection.exec_driver_sql(";\n".join(statements), execution_options={"no_parameters": True})
        except DBAPIError as error:
            if isinstance(error.orig, DivisionByZero):
                raise Outdated from None
            raise


class Caching(Reading):
    """It takes no lock of ours, and waits for no disk."""

    def begin(self) -> None:
        self._send(_BEGIN, _NO_FLUSH, _TIMEOUTS)

    def commit(self) -> None:
        self._send("COMMIT")


class Writing(Reading):
    def __init__(self, database: Database, connection: Connection, clock: Clock, agent: str | None, durable: bool):
        super().__init__(database, connection, clock)
        self._agent = agent
        self._durable = durable
        self._driver: Any = connection.connection.driver_connection
        self._locks = set() if agent is None else {_writes_of(agent)}
        self._appends: list[str] = []
        self._at_commit: dict[str, list[str]] = {}  # by lock

    def begin(self) -> None:
        fleet_lock = f"SELECT pg_advisory_xact_lock{'' if self._agent is None else '_shared'}({FLEET_LOCK})"
        flush = _FLUSH if self._durable else _NO_FLUSH
        try:
            self._send(_BEGIN, flush, _TIMEOUTS, fleet_lock, *map(_take, self._locks), _require(_HAS_OUR_FORMAT))
        except Outdated:
            with self._database.round_trip():
                self.connection.rollback()
                stored_format(self.connection)  # it raises, and names the format
            raise
        self.now = self._clock()

    def lock(self, name: str) -> None:
        if self._agent is not None and name not in self._locks:
            self._locks.add(name)
            self._send(_take(name))

    def lock_agent(self, agent: str) -> None:
        self.lock(_writes_of(agent))

    def recheck(self, lock: str, query: Executable, **values: Any) -> None:
        self._at_commit.setdefault(lock, []).append(_require(self._with_values(query, values)))

    def change_at_commit(self, lock: str, statement: Executable, **values: Any) -> None:
        self._at_commit.setdefault(lock, []).append(self._with_values(statement, values))

    def append(self, statement: Executable, **values: Any) -> None:
        self._appends.append(self._with_values(statement, values))

    def commit(self) -> None:
        closing = [_take(_APPENDS, shared=True), *self._appends] if self._appends else []
        for lock, statements in sorted(self._at_commit.items()):
            closing += [_take(lock), *statements]
        severities: list[str | None] = []

        def note(notice: Diagnostic) -> None:
            severities.append(notice.severity_nonlocalized)

        self._driver.add_notice_handler(note)
        try:
            self._send(*closing, "COMMIT")
        except NoAnswer:
            raise CommitUnanswered from None
        except DBAPIError as error:
            if error.connection_invalidated and not isinstance(error.orig, ReadOnlySqlTransaction):
                raise CommitUnanswered from None
            raise
        finally:
            self._driver.remove_notice_handler(note)
        if self._durable and "WARNING" in severities:  # someone cancelled the wait for the synchronous standby
            raise CommitUnanswered

    def _with_values(self, statement: Executable, values: Mapping[str, Any]) -> str:
        """A message of several statements cannot carry parameters, so psycopg quotes them."""
        dialect = self.connection.dialect
        compiled = _compiled(statement, dialect, tuple(values))
        parameters = compiled.construct_params(values)
        for name, value in parameters.items():
            if convert := compiled.binds[name].type.bind_processor(dialect):
                parameters[name] = convert(value)
        return AsyncClientCursor(self._driver).mogrify(str(compiled), parameters)


@lru_cache(maxsize=64)
def _compiled(statement: Any, dialect: Dialect, names: tuple[str, ...]) -> Any:
    return statement.compile(dialect=dialect, column_keys=list(names))


def _require(query: str) -> str:
    """Plain SQL has no assertion, so a query that is not true divides by zero."""
    return f"SELECT 1 / coalesce(({query}), false)::int"


def _writes_of(agent: str) -> str:
    return f"writes of {agent}"


def _take(name: str, *, shared: bool = False) -> str:
    key = int.from_bytes(hashlib.blake2b(name.encode(errors="replace"), digest_size=8).digest()) >> 1
    return f"SELECT pg_advisory_xact_lock{'_shared' if shared else ''}({key})"
