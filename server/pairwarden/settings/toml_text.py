"""Changes one key in valid TOML, and leaves every other statement as it is.

tomlkit writes the keys and values, but is never given the whole file. It reorders tables that are apart, puts a new
table in the wrong place after a dotted key, and deletes with a table the comment that introduces the next one.
"""

import contextlib
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import tomlkit
from tomlkit.exceptions import TOMLKitError

KeyPath = tuple[str, ...]

_TOKEN = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{3,5}|\'\'\'.*?'{3,5}|"(?:[^"\\]++|\\.)*+"|'[^']*+'|#[^\r\n]*+|[\[\]{}=\n]''',
    re.DOTALL,
)


@dataclass(frozen=True)
class Statement:
    """One line, or several if a value spans them."""

    text: str
    kind: Literal["header", "assignment", "comment", "blank"]
    table: KeyPath  # of the header above it, or its own
    path: KeyPath  # all the keys that lead to it; none for a comment or a blank line
    value: slice | None  # where in `text`
    has_comment: bool

    def is_within(self, path: KeyPath) -> bool:
        return self.path[: len(path)] == path

    def holds(self, path: KeyPath) -> bool:
        """Whether it assigns that key, or an inline table in which the key belongs."""
        return self.kind == "assignment" and path[: len(self.path)] == self.path


def statements(text: str) -> Iterator[Statement]:
    table: KeyPath = ()
    for whole, equals, comment in _split(text):
        code = whole[:comment].rstrip(" \t\r\n")
        if equals is not None:
            value = slice(len(code) - len(code[equals + 1 :].lstrip(" \t")), len(code))
            yield Statement(whole, "assignment", table, table + _keys(f"{code[:equals]}=0"), value, bool(comment))
        elif code:
            table = _keys(code)
            yield Statement(whole, "header", table, table, None, bool(comment))
        else:
            yield Statement(whole, "blank" if comment is None else "comment", table, (), None, comment is not None)


def set_value(text: str, path: KeyPath, value: Any) -> str:
    """Each key on the way must be a table, or be missing."""
    found = list(statements(text))
    if any(each.holds(path) for each in found):
        return "".join(_changed(each, path, value) if each.holds(path) else each.text for each in found)
    if any(each.is_within(path) for each in found):
        return set_value(remove(text, path), path, value)
    parent, newline = path[:-1], line_ending(text)
    siblings = [place for place, each in enumerate(found) if _belongs_to(each, parent)]
    if siblings:
        place = _after_comments(found, siblings[-1] + 1)
        added = _assignment(path[len(found[siblings[-1]].table) :], value) + newline
    elif parent:
        place = _place_for_table(found, parent)
        added = f"[{_dotted(parent)}]{newline}{_assignment(path[-1:], value)}{newline}"
        added = newline + added if place and found[place - 1].kind != "blank" else added
    else:
        place, added = 0, _assignment(path, value) + newline
    before, after = ("".join(each.text for each in part) for part in (found[:place], found[place:]))
    if before and not before.endswith("\n"):
        return before + newline + added.removesuffix(newline)
    return before + added + after


def remove(text: str, path: KeyPath) -> str:
    """A key, or a table with all that is in it. Comments on lines of their own stay."""
    kept: list[str] = []
    for each in statements(text):
        if not each.is_within(path):
            kept.append(_changed(each, path, None) if each.holds(path) else each.text)
        elif each.kind == "header" and kept and not kept[-1].strip():
            kept.pop()  # the blank line that set the table apart
    return "".join(kept) if text.endswith("\n") else re.sub(r"\r?\n\Z", "", "".join(kept))


def is_annotated(text: str, table: KeyPath) -> bool:
    """Whether a comment stands on the table's own lines, or right below its header."""
    found = list(statements(text))
    return any(
        each.has_comment or (each.kind == "header" and _after_comments(found, place + 1) > place + 1)
        for place, each in enumerate(found)
        if each.is_within(table)
    )


def line_ending(text: str) -> str:
    """The line ending that most of the text uses."""
    return "\r\n" if 2 * text.count("\r\n") > text.count("\n") else "\n"


def _split(text: str) -> Iterator[tuple[str, int | None, int | None]]:
    """Each statement, and where in it the = and the closing comment stand."""
    start = depth = 0
    equals = comment = None
    for token in _TOKEN.finditer(text):
        first = text[token.start()]
        depth += (first in "[{") - (first in "]}")
        if depth:
            continue
        if first == "=":
            equals = token.start() - start
        elif first == "#":
            comment = token.start() - start
        elif first == "\n":
            yield text[start : token.end()], equals, comment
            start, equals, comment = token.end(), None, None
    if start < len(text):
        yield text[start:], equals, comment


def _keys(statement: str) -> KeyPath:
    keys, inner = [], tomllib.loads(statement)
    while isinstance(inner, dict) and inner:
        [(key, inner)] = inner.items()
        keys.append(key)
    return tuple(keys)


def _belongs_to(statement: Statement, table: KeyPath) -> bool:
    """Whether a key of that table may follow it: under the table's header, or among its dotted keys."""
    is_code = statement.kind in ("header", "assignment")
    return is_code and statement.is_within(table) and len(statement.table) <= len(table)


def _after_comments(found: list[Statement], place: int) -> int:
    """Past the comments that stand here, unless they introduce what follows them."""
    end = next((end for end in range(place, len(found)) if found[end].kind != "comment"), len(found))
    return end if end == len(found) or found[end].kind == "blank" else place


def _place_for_table(found: list[Statement], table: KeyPath) -> int:
    """After the last table of its family, or at the end."""
    for size in range(len(table), 0, -1):
        if related := [place for place, each in enumerate(found) if each.path and each.table[:size] == table[:size]]:
            return _after_comments(found, related[-1] + 1)
    return len(found)


def _changed(statement: Statement, path: KeyPath, value: Any) -> str:
    """With the key set to the value, or removed for None."""
    assert statement.value is not None
    keys, old = ("value", *path[len(statement.path) :]), f"value = {statement.text[statement.value]}"
    wanted = tomllib.loads(old)
    _put(wanted, keys, value)
    written = None
    # tomlkit keeps the layout and comments inside a list or an inline table, but garbles some of them.
    with contextlib.suppress(TOMLKitError, ValueError, LookupError):
        document = tomlkit.parse(old)
        _put(document, keys, value)
        if _spelling(tomllib.loads(document.as_string())) == _spelling(wanted):
            written = document.as_string().removeprefix("value = ")
    written = written or _item(wanted["value"]).as_string()
    return statement.text[: statement.value.start] + written + statement.text[statement.value.stop :]


def _put(table: Any, keys: KeyPath, value: Any) -> None:
    key, *inner = keys
    if key not in table and value is None:
        return
    if inner and key in table:
        _put(table[key], tuple(inner), value)
    elif value is None:
        del table[key]
    elif isinstance(table.get(key), list) and isinstance(value, list):
        _update_list(table[key], value)
    else:
        for name in reversed(inner):
            value = {name: value}
        table[key] = value if type(table) is dict else _item(value)


def _update_list(items: Any, wanted: list[Any]) -> None:
    """Item by item, so that those which stay keep their comments."""
    names = set(map(str, wanted))
    for place in reversed(range(len(items))):
        if str(items[place]) not in names:
            del items[place]
    for place, item in enumerate(wanted):
        if place == len(items) or items[place] != item:
            items.insert(place, item)
    while len(items) > len(wanted):
        items.pop()


def _spelling(tables: Mapping[str, Any]) -> str:
    """To compare by, since a NaN would not equal itself."""
    return json.dumps(tables, sort_keys=True, default=repr)


def _assignment(keys: KeyPath, value: Any) -> str:
    return f"{_dotted(keys)} = {_item(value).as_string()}"


def _dotted(keys: KeyPath) -> str:
    return ".".join(tomlkit.key(key).as_string() for key in keys)


def _item(value: Any) -> Any:
    """The value as it is written on one line."""
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _item(inner) for key, inner in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_item, value))
        return array
    return tomlkit.item(value)
