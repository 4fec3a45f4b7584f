"""The column types that every table shares."""

import json
import re
from collections.abc import Callable
from typing import Any

from sqlalchemy import (
    Dialect,
    MetaData,
    Text,
    TypeDecorator,
)

_COMPACT = json.JSONEncoder(separators=(",", ":"))
_ESCAPED = "\x1b"
_NEEDS_ESCAPING = re.compile(f"[\0{_ESCAPED}\ud800-\udfff]")


def _escaped(text: str | None) -> str | None:
    is_plain = not text or text.isprintable() or not _NEEDS_ESCAPING.search(text)
    return text if is_plain else _ESCAPED + json.dumps(text)


class AnyText(TypeDecorator[str]):
    """Text that may hold NUL, which PostgreSQL refuses, or half a surrogate pair, which both databases refuse."""

    impl = Text
    cache_ok = True

    def bind_processor(self, dialect: Dialect) -> Callable[[str | None], str | None]:
        return _escaped  # with no wrapper around it, since an order binds some 200 values

    def process_literal_param(self, value: str | None, dialect: Dialect) -> Any:
        return _escaped(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        return json.loads(value[1:]) if value and value[0] == _ESCAPED else value


class Json(TypeDecorator[Any]):
    """ASCII JSON in a text column: both databases then keep any character that a seller sends."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else _COMPACT.encode(value)

    def process_result_value(self, value: Any, dialect: Dialect) -> Any:
        return None if value is None else json.loads(value)


metadata = MetaData()
