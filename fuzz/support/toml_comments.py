"""Finds the comments of valid TOML, which `tomllib` drops."""

import re
import tomllib
from collections.abc import Callable
from typing import Any

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^\\]|\\.)*?"{3,5}|\'\'\'.*?'{3,5}|"(?:[^"\\]|\\.)*"|'[^']*'|(#[^\r\n]*)''', re.DOTALL
)


def comments_in(text: str) -> list[str]:
    return [comment for comment in _STRING_OR_COMMENT.findall(text) if comment]


def comments_on(text: str, part: Callable[[dict[str, Any]], object]) -> list[str]:
    """Those in a statement that adds to this part of the settings, or is one of its headers."""
    found, start, nothing = [], 0, repr(part({}))
    before = nothing
    for line in re.finditer(r"[^\n]*\n|[^\n]+", text) if "#" in text else ():
        statement = text[start : line.end()]
        try:
            alone = tomllib.loads(statement)
        except tomllib.TOMLDecodeError:
            continue  # it goes on in the next line
        after = repr(part(tomllib.loads(text[: line.end()]))) if alone else before
        if after != before or (statement.lstrip().startswith("[") and repr(part(alone)) != nothing):
            found += comments_in(statement)
        start, before = line.end(), after
    return found


def value_at(tables: Any, *keys: str) -> Any:
    for key in keys:
        tables = tables.get(key) if isinstance(tables, dict) else None
    return tables
