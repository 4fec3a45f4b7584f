"""Reads JSON with comments and trailing commas, and remembers where each member stands.

The JSON libraries drop comments and layout, and an edit has to keep both.
"""

import json
import re
from dataclasses import dataclass, field
from typing import Any

from pairwarden.owner.hosts.syntax import MAX_DEPTH, BrokenConfig, pasting_mistake

TRIVIA = re.compile(r"(?:[ \t\r\n]+|//[^\r\n]*|/\*.*?\*/)*+", re.S)
_DEEPEST_EDIT = 3  # a server's `env`. Below it lie a host's megabytes of history, whose places need not be kept


@dataclass
class Node:
    value: Any
    start: int
    end: int
    members: list["Member"] = field(default_factory=list)


@dataclass
class Member:
    key: str
    start: int
    node: Node
    comma: int | None
    """Where the comma that follows it stands."""

    @property
    def end(self) -> int:
        return self.node.end if self.comma is None else self.comma + 1


def parse(text: str) -> Node:
    reader = _Reader(text)
    root = reader.read_value(0)
    if reader.peek():
        raise reader.broken("text follows the end of the settings", "Remove it, or the } that closes too early.")
    return root


def line_of(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


class _Reader:
    def __init__(self, text: str) -> None:
        self._text = text
        self._position = 0
        self._scalars = json.JSONDecoder()

    def peek(self) -> str:
        """The next character that is neither space nor comment; empty at the end."""
        if trivia := TRIVIA.match(self._text, self._position):
            self._position = trivia.end()
        return self._text[self._position : self._position + 1]

    def read_value(self, depth: int) -> Node:
        opener = self.peek()
        if opener not in ("{", "["):
            return self._read_scalar()
        if depth >= MAX_DEPTH:
            raise self.broken(f"values are nested more than {MAX_DEPTH} levels deep", "Remove that value.")
        closer = "}" if opener == "{" else "]"
        node = Node([] if opener == "[" else {}, start := self._position, start)
        self._position += 1
        while self.peek() != closer:
            if not self.peek():
                raise self.broken(f"the {opener} here is never closed", f"Add the missing {closer}.", start)
            member = self._read_member(closer, depth)
            if opener == "[":
                node.value.append(member.node.value)
            else:
                node.value[member.key] = member.node.value
                if depth <= _DEEPEST_EDIT:
                    node.members.append(member)
        node.end = self._position = self._position + 1
        return node

    def broken(self, problem: str, fix: str, position: int | None = None) -> BrokenConfig:
        rest, line = self._text[self._position :], line_of(self._text, self._position)
        if rest.startswith("/*"):
            return BrokenConfig("a comment is never closed", "End it with */.", line)
        blamed = line if position is None else line_of(self._text, position)
        return pasting_mistake(rest, line) or BrokenConfig(problem, fix, blamed)

    def _read_member(self, closer: str, depth: int) -> Member:
        start = self._position
        key = self._read_key() if closer == "}" else ""
        node = self.read_value(depth + 1)
        following = self.peek()
        if following == ",":
            self._position += 1
            return Member(key, start, node, self._position - 1)
        if following not in (closer, ""):
            raise self.broken(f"a comma or {closer} is missing after the value", "Add it.", node.end)
        return Member(key, start, node, None)

    def _read_key(self) -> str:
        if self.peek() != '"':
            raise self.broken("a name in double quotes is expected", "Quote the name, or remove the stray text.")
        key: str = self._read_scalar().value
        if self.peek() != ":":
            raise self.broken("a colon is missing after the name", "Add it.")
        self._position += 1
        return key

    def _read_scalar(self) -> Node:
        start = self._position
        try:
            value, self._position = self._scalars.raw_decode(self._text, start)
        except ValueError as error:
            if not self._text.startswith('"', start):
                raise self.broken("a value is expected", "Put text in double quotes.") from None
            if "escape" in str(error):
                raise self.broken("a backslash stands alone", r"Double each one, as in C:\\Users.") from None
            raise self.broken("a text value is not closed", 'End it with ", and write a tab as \\t.') from None
        return Node(value, start, self._position)
