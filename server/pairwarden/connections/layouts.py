"""Where a route's arguments go: into the query, or into a JSON, form or text body."""

import re
from dataclasses import dataclass
from typing import Any, Literal

from pairwarden.errors import PairwardenError
from pairwarden.http import Content

BodyType = Literal["json", "form", "multipart", "text"]

WHOLE_BODY = "body"
CONTENT_TYPE = "$content_type"
# For a seller that publishes no schema, the caller names the body. Its other arguments go in the query.
NAMED_BODIES: dict[str, BodyType] = {"$json": "json", "$form": "form", "$multipart": "multipart", "$text": "text"}

_CONTENT_TYPE = re.compile(r"[\w.+-]{1,40}/[\w.+-]{1,80}(; ?charset=utf-8)?", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """What a seller's schema says of a POST, PUT or PATCH."""

    query: frozenset[str] = frozenset()  # the arguments that go in the query
    body: BodyType = "json"
    whole_body: bool = False  # the argument `body` is the body itself, such as a text or a JSON array
    content_type: str | None = None  # of a text body


def laid_out(method: str, arguments: dict[str, Any], layout: Layout) -> tuple[dict[str, Any], Any]:
    """The query, and the body as `Http.send` takes it."""
    rest = dict(arguments)
    named = [name for name in NAMED_BODIES if name in rest]
    if len(named) > 1 or (named and method == "GET"):
        raise _invalid(f"arguments can hold only one of {', '.join(NAMED_BODIES)}, and none for a GET.")
    if named:
        body = _body(NAMED_BODIES[named[0]], rest.pop(named[0]), rest.pop(CONTENT_TYPE, None))
        return _flat(rest), body
    if method in ("GET", "DELETE"):
        return _flat(rest), None
    query = _flat({name: rest.pop(name) for name in arguments if name in layout.query})
    if layout.whole_body or layout.body == "text":
        if list(rest) != [WHOLE_BODY]:
            raise _invalid(f"This route takes its whole body as arguments.{WHOLE_BODY}, with nothing else beside it.")
        return query, _body(layout.body, rest[WHOLE_BODY], layout.content_type)
    return query, rest if layout.body == "json" else _body(layout.body, rest, None)


def _body(kind: BodyType, value: Any, content_type: object) -> Content:
    if kind == "json":
        return Content.json(value)
    if kind == "text":
        if not isinstance(value, str):
            raise _invalid("A text body must be a string.")
        if content_type is not None and not (isinstance(content_type, str) and _CONTENT_TYPE.fullmatch(content_type)):
            raise _invalid(f'{CONTENT_TYPE} must be a media type, such as "text/csv". The text is sent as UTF-8.')
        return Content.text(value, content_type)
    if not isinstance(value, dict):
        raise _invalid("A form must be an object of its fields.")
    return Content.form(value) if kind == "form" else Content.multipart(value)


def _flat(query: dict[str, Any]) -> dict[str, Any]:
    for name, value in query.items():
        if any(isinstance(item, dict | list) for item in (value if isinstance(value, list) else [value])):
            raise _invalid(f"The argument {name[:80]!r} goes in the query, so it cannot nest.")
    return query


def _invalid(message: str) -> PairwardenError:
    return PairwardenError("INVALID_ARGUMENTS", message)
