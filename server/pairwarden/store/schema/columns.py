"""The column types that every table shares."""

import json
import re
from typing import Any

from sqlalchemy import Dialect, MetaData, Text, TypeDecorator

_COMPACT = json.JSONEncoder(separators=(",", ":"))
_ESCAPED = "\x1b"
_NEEDS_ESCAPING = re.compile(f"[\0{_ESCAPED}\ud800-\udfff]")


class AnyText(TypeDecorator[str]):
    """Text that may hold NUL, which PostgreSQL refuses, or half a surrogate pair, which both databases refuse."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return _ESCAPED + json.dumps(value) if value and _NEEDS_ESCAPING.search(value) else value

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
