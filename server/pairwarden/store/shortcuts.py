"""Runs a statement that is used again and again without SQLAlchemy's work for each execution.

That work takes longer than SQLite does. SQLAlchemy still writes the SQL, and its types still convert every value.
"""

from collections import namedtuple
from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

from sqlalchemy import CompoundSelect, Dialect, Executable, Result, Select, UpdateBase
from sqlalchemy.engine.result import IteratorResult, SimpleResultMetaData

Rows = list[tuple[Any, ...]]

_REQUIRED = object()
_NO_ROWS: Result[*tuple[Any, ...]] = IteratorResult(SimpleResultMetaData([]), iter(()))


class Shortcut:
    """It holds no reference to its statement, so that one which is no longer used is forgotten."""

    def __init__(self, statement: Any, compiled: Any, dialect: Dialect) -> None:
        self.sql: str = compiled.string
        self.changes: str | None = statement.table.name if statement.is_dml else None
        self.names: list[str] = list(compiled.positiontup or dict.fromkeys(compiled.bind_names.values()))
        self._parameters: list[tuple[str, Any, Callable[[Any], Any] | None]] = [
            (name, _REQUIRED if bind.required else bind.value, bind.type.dialect_impl(dialect).bind_processor(dialect))
            for name, bind in ((name, compiled.binds[name]) for name in self.names)
        ]
        columns = {} if self.changes else dict(statement.selected_columns.items())
        readers = (column.type.dialect_impl(dialect).result_processor(dialect, None) for column in columns.values())
        self._readers = [(place, read) for place, read in enumerate(readers) if read is not None]
        self._columns = SimpleResultMetaData(list(columns))
        self._row: Any = namedtuple("Row", columns, rename=True)  # type: ignore[misc]

    def arguments(self, values: Mapping[str, Any]) -> list[Any]:
        """In the order of `names`."""
        arguments = []
        for name, constant, convert in self._parameters:
            value = values[name] if constant is _REQUIRED else values.get(name, constant)
            arguments.append(value if convert is None else convert(value))
        return arguments

    def result(self, rows: Rows) -> Result[*tuple[Any, ...]]:
        if self.changes:
            return _NO_ROWS
        return IteratorResult(self._columns, map(self._converted, rows) if self._readers else iter(rows))

    def first(self, rows: Rows) -> Any:
        return self._row._make(self._converted(rows[0])) if rows else None

    def _converted(self, row: tuple[Any, ...]) -> tuple[Any, ...]:
        values = list(row)
        for place, read in self._readers:
            values[place] = read(values[place])
        return tuple(values)


class Shortcuts:
    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._known: WeakKeyDictionary[Executable, dict[tuple[str, ...], Shortcut | None]] = WeakKeyDictionary()

    def find(self, statement: Executable, values: Mapping[str, Any]) -> Shortcut | None:
        """None at a statement's first use, since it may be its last, and for one whose SQL depends on its values."""
        if (by_names := self._known.get(statement)) is None:
            self._known[statement] = {}
            return None
        if (names := tuple(values)) not in by_names:
            by_names[names] = self._make(statement, names)
        return by_names[names]

    def _make(self, statement: Executable, names: tuple[str, ...]) -> Shortcut | None:
        if not isinstance(statement, Select | CompoundSelect | UpdateBase):
            return None
        compiled: Any = statement.compile(dialect=self._dialect, column_keys=list(names))
        varies = compiled.post_compile_params or compiled.literal_execute_params or compiled.escaped_bind_names
        has_defaults = compiled.insert_prefetch or compiled.update_prefetch
        if varies or has_defaults or compiled.effective_returning:
            return None
        return Shortcut(statement, compiled, self._dialect)
