"""A database driver for SQLAlchemy that spends a round trip only when someone needs an answer.

SQLAlchemy still compiles each statement and converts its values. The work that calls it is plain, blocking code in a
greenlet, which gives way to the event loop while it waits.
"""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

from sqlalchemy import URL, Connection, Engine, Executable, NullPool, Result
from sqlalchemy.dialects.postgresql.base import PGDialect
from sqlalchemy.util import LRUCache, await_only

from pairwarden.store.activity import Activity
from pairwarden.store.postgres.wire import Answer, Wire
from pairwarden.store.shortcuts import Shortcut, Shortcuts

MAX_QUEUED_CHARS = 1_000_000


class _Queued(NamedTuple):
    text: str
    on_answer: Callable[[Answer], None] | None


class Session:
    """What SQLAlchemy takes for a DB-API connection."""

    def __init__(self, wire: Wire, activity: Activity) -> None:
        self.wire = wire
        self._activity = activity
        self._queue: list[_Queued] = []
        self._queued_chars = 0
        self._expected: dict[str, list[Answer]] = {}  # empty until the answer has come
        self._diverted: list[str] | None = None
        self.has_changes = False  # that are not sent yet
        ourselves: Any = lambda: self  # noqa: E731
        engine = Engine(NullPool(ourselves, reset_on_return=None), _DIALECT, _URL, hide_parameters=True)
        self.connection = Connection(engine).execution_options(compiled_cache=_COMPILED)

    def send_later(self, text: str, on_answer: Callable[[Answer], None] | None = None) -> None:
        self._queue.append(_Queued(text, on_answer))
        self._queued_chars += len(text)

    def expect(self, text: str) -> None:
        if text not in self._expected:
            answers = self._expected[text] = []
            self.send_later(text, answers.append)

    def forget(self, table: str = "") -> None:
        """Drops the expected answers that name the table, or all of them."""
        self._expected = {text: answers for text, answers in self._expected.items() if table not in text}

    def run(self, statement: Executable, values: Mapping[str, Any]) -> Result[*tuple[Any, ...]]:
        if (shortcut := _SHORTCUTS.find(statement, values)) is None:
            return self.connection.execute(statement, values)
        if shortcut.changes is None:
            return shortcut.result(self.ask(self._written_out(shortcut, values)).rows)
        self._change(self._written_out(shortcut, values), shortcut.changes)
        return shortcut.result([])

    def text_of(self, statement: Executable, values: Mapping[str, Any]) -> str:
        """The statement as it would be sent."""
        if (shortcut := _SHORTCUTS.find(statement, values)) is not None:
            return self._written_out(shortcut, values)
        texts: list[str] = []
        self._diverted = texts
        try:
            self.connection.execute(statement, values)
        finally:
            self._diverted = None
        return texts[0]

    def flush(self) -> None:
        if not self._queue:
            return
        queue, self._queue, self._queued_chars, self.has_changes = self._queue, [], 0, False
        self._activity.on_round_trip()
        results, rejected = await_only(self.wire.exchange(";\n".join(queued.text for queued in queue)))
        for queued, result in zip(queue, results, strict=False):
            if queued.on_answer is not None:
                queued.on_answer(self.wire.read(result))
        if rejected is not None:
            raise rejected

    def reset(self) -> None:
        self._queue, self._queued_chars, self.has_changes, self._expected = [], 0, False, {}

    def ask(self, text: str) -> Answer:
        if (answers := self._expected.get(text)) is None:
            answers = []
            self.send_later(text, answers.append)
        if not answers:
            self.flush()
        return answers[0]

    def execute(self, statement: str, values: Mapping[str, Any], context: Any) -> Answer:
        text = self.wire.with_values(statement, values)
        if self._diverted is not None:
            self._diverted.append(text)
            return _NOTHING
        if context.is_crud and not context.compiled.effective_returning:
            self._change(text, context.compiled.statement.table.name)
            return _NOTHING
        if context.is_crud or context.is_text:
            self.forget()
        return self.ask(text)

    def _change(self, text: str, table: str) -> None:
        self.forget(table)
        self.send_later(text)
        self.has_changes = True
        if self._queued_chars > MAX_QUEUED_CHARS:
            self.flush()

    def _written_out(self, shortcut: Shortcut, values: Mapping[str, Any]) -> str:
        return self.wire.with_values(shortcut.sql, dict(zip(shortcut.names, shortcut.arguments(values), strict=True)))

    def cursor(self) -> "_Cursor":
        return _Cursor(self)

    def rollback(self) -> None:
        """The store ends each transaction itself."""

    def close(self) -> None:
        self.wire.close()


class _Cursor:
    rowcount = -1

    def __init__(self, session: Session) -> None:
        self.session = session
        self.take(_NOTHING)

    def take(self, answer: Answer) -> None:
        self.description, self._rows = answer.columns, iter(answer.rows)

    def fetchone(self) -> tuple[Any, ...] | None:
        return next(self._rows, None)

    def fetchmany(self, size: int = 1) -> list[tuple[Any, ...]]:
        return [row for _, row in zip(range(size), self._rows, strict=False)]

    def fetchall(self) -> list[tuple[Any, ...]]:
        return list(self._rows)

    def close(self) -> None:
        pass


class _NeverRaised(Exception):
    """The wire's errors pass through SQLAlchemy as they are."""


class _Dialect(PGDialect):
    supports_statement_cache = True
    supports_native_decimal = True
    use_insertmanyvalues = False
    _backslash_escapes = False

    def do_execute(self, cursor: Any, statement: str, parameters: Any, context: Any = None) -> None:
        cursor.take(cursor.session.execute(statement, parameters or {}, context))

    def do_executemany(self, cursor: Any, statement: str, parameters: Any, context: Any = None) -> None:
        for values in parameters:
            self.do_execute(cursor, statement, values, context)


_NOTHING = Answer(None, [])
_DRIVER: Any = SimpleNamespace(paramstyle="pyformat", Error=_NeverRaised, Binary=bytes)
_DIALECT = _Dialect(dbapi=_DRIVER)  # type: ignore[no-untyped-call]
_SHORTCUTS = Shortcuts(_DIALECT)
_URL = URL.create("postgresql")
_COMPILED: Any = LRUCache(500)
