"""The outline of a JSON file that is too large to load: its small fields, and where its large ones are.

So a protocol's envelope is read as usual, and the result inside it is copied out byte for byte.
"""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, Any

from pairwarden.text import parse_json

SMALL_BYTES = 64 * 1024
BUDGET_BYTES = 2 * 1024 * 1024
MAX_DEPTH = 5

_BLOCK_BYTES = 256 * 1024
_LEAST_COST = 256
_SPACE = re.compile(rb"\s*+")
_WORD = re.compile(rb'[^\s,:"\[\]{}]*+')
_IN_STRING = re.compile(rb'(?:[^"\\]++|\\.)*+', re.DOTALL)
_TO_BRACKET = re.compile(rb'(?:[^"\[\]{}]++|"(?:[^"\\]++|\\.)*+")*+', re.DOTALL)


@dataclass(frozen=True)
class Span:
    source: IO[bytes]
    start: int
    end: int


class Large:
    """Stands for a value that is still in its file."""

    span: Span


class LargeObject(Large, dict[str, Any]):
    """It holds as many of the object's fields as there was room for."""


class LargeValue(Large, str):
    pass


def outline_of(source: IO[bytes]) -> Any:
    """None if it is not JSON. Inside a large value only strings and brackets are checked."""
    try:
        return _Scanner(source).value(0, BUDGET_BYTES)[0]
    except ValueError:
        return None


def path_to(value: Any, envelope: Any) -> tuple[str, ...] | None:
    """The names of the fields that lead to that very object."""
    level: list[tuple[tuple[str, ...], Any]] = [((), envelope)]
    for _ in range(MAX_DEPTH):
        if (found := next((path for path, each in level if each is value), None)) is not None:
            return found
        level = [((*path, key), item) for path, each in level if isinstance(each, dict) for key, item in each.items()]
    return None


def bytes_at(path: Sequence[str], source: IO[bytes]) -> bytes | None:
    """A value as it is written in a JSON text. None if it is not found."""
    try:
        span = _Scanner(source).span_at(path)
    except ValueError:
        return None
    source.seek(span.start)
    return source.read(span.end - span.start)


class _Scanner:
    def __init__(self, source: IO[bytes]) -> None:
        self._source = source
        self._block = b""
        source.seek(0)
        self._base, self._at = len(codecs.BOM_UTF8) * (source.read(3) == codecs.BOM_UTF8), 0

    def span_at(self, path: Sequence[str]) -> Span:
        """Of a repeated name, the last counts, as it does for the parser."""
        if not path:
            return self._skip_value()
        if self._peek() != b"{":
            raise ValueError("not an object")
        self._at += 1
        found = None
        while self._peek() != b"}":
            name = self._name()[0]
            span = self._skip_value()
            found = span if name == path[0] else found
            if self._peek() == b",":
                self._at += 1
        if found is None:
            raise ValueError("no such field")
        self._block, self._base, self._at = b"", found.start, 0
        return self.span_at(path[1:]) if path[1:] else found

    def value(self, depth: int, budget: int) -> tuple[Any, int]:
        """The next value, and how much of the budget it takes."""
        first, start = self._peek(), self._position
        large: LargeObject | LargeValue = LargeValue("[too large to show]")
        cost = _LEAST_COST
        if first == b"{" and depth < MAX_DEPTH:
            large, cost = self._fields(depth, budget)
        else:
            self._skip_value()
        if (size := self._position - start) <= SMALL_BYTES:
            self._source.seek(start)
            return parse_json(self._source.read(size), exact=True), max(size, _LEAST_COST)
        large.span = Span(self._source, start, self._position)
        return large, cost

    def _fields(self, depth: int, budget: int) -> tuple[LargeObject, int]:
        """Each field may take half of what is left, so that one large object cannot crowd out those after it."""
        fields, cost = LargeObject(), 0
        self._at += 1
        while cost < budget and self._peek() != b"}":
            name, name_cost = self._name()
            fields[name], value_cost = self.value(depth + 1, (budget - cost) // 2)
            cost += name_cost + value_cost
            if self._peek() == b",":
                self._at += 1
        self._skip_to_closing_bracket()
        return fields, cost

    def _name(self) -> tuple[str, int]:
        name, cost = self.value(MAX_DEPTH, 0)
        if not isinstance(name, str) or self._peek() != b":":
            raise ValueError("not a field")
        self._at += 1
        return name, cost

    def _skip_value(self) -> Span:
        first, start = self._peek(), self._position
        if first == b'"':
            self._skip_string()
        elif first in b"[{":
            self._at += 1
            self._skip_to_closing_bracket()
        else:
            self._skip(_WORD)
        return Span(self._source, start, self._position)

    def _skip_to_closing_bracket(self) -> None:
        depth = 1
        while depth:
            self._skip(_TO_BRACKET)
            if (found := self._block[self._at : self._at + 1]) == b'"':
                self._skip_string()
            elif found:
                depth += 1 if found in b"[{" else -1
                self._at += 1
            else:
                raise ValueError("ends early")

    def _skip_string(self) -> None:
        self._at += 1
        self._skip(_IN_STRING)
        while self._block[self._at : self._at + 1] != b'"':  # the block ended in the middle of an escape
            if not self._read_on():
                raise ValueError("ends early")
            self._skip(_IN_STRING)
        self._at += 1

    def _peek(self) -> bytes:
        self._skip(_SPACE)
        if self._at == len(self._block):
            raise ValueError("ends early")
        return self._block[self._at : self._at + 1]

    def _skip(self, run: re.Pattern[bytes]) -> None:
        while found := run.match(self._block, self._at):
            self._at = found.end()
            if self._at < len(self._block) or not self._read_on():
                return

    def _read_on(self) -> bool:
        self._source.seek(self._base + len(self._block))
        more = self._source.read(_BLOCK_BYTES)
        self._block, self._base, self._at = self._block[self._at :] + more, self._position, 0
        return bool(more)

    @property
    def _position(self) -> int:
        return self._base + self._at
