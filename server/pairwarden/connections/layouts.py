"""Where a route's arguments go: into the query, a header or the body."""

import dataclasses
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, Literal

from pairwarden.connections.parameters import Parameter
from pairwarden.connections.uploads import FILE
from pairwarden.errors import PairwardenError
from pairwarden.http import Base64, Content, File, Part, items_of
from pairwarden.http.media import UNKNOWN
from pairwarden.text import is_identifier

BodyType = Literal["json", "form", "multipart", "text", "raw"]
Schema = dict[str, Any]

WHOLE_BODY = "body"
CONTENT_TYPE = "$content_type"
WITHOUT_BODY = ("GET", "DELETE")
# For a seller that publishes no schema, the caller names the body. Its other arguments go in the query.
NAMED_BODIES: dict[str, BodyType] = {
    "$json": "json",
    "$form": "form",
    "$multipart": "multipart",
    "$text": "text",
    FILE: "raw",
}

_CONTENT_TYPE = re.compile(r"[\w.+-]{1,40}/[\w.+-]{1,80}(; ?charset=utf-8)?", re.ASCII | re.IGNORECASE)
_A_FILE = f'{{"{FILE}": "a result\'s uri, or a name in the shared folder"}}'


@dataclass(frozen=True, slots=True)
class Layout:
    """What a seller says of a route. Any argument that is no parameter belongs to the body."""

    parameters: dict[str, Parameter] = dataclasses.field(default_factory=dict)  # by argument
    body: BodyType | None = None  # if unsaid: JSON, or the query for a method that has no body
    whole_body: bool = False  # the argument `body` is the body itself, such as a text or a JSON array
    media_types: tuple[str, ...] = ()  # that the body may have
    styled_fields: dict[str, Parameter] = dataclasses.field(default_factory=dict)  # of a form, where it names a style
    part_types: dict[str, str] = dataclasses.field(default_factory=dict)  # of a multipart form


@dataclass(frozen=True)
class LaidOut:
    query: str
    headers: dict[str, str]
    body: Content | None


def laid_out(method: str, arguments: dict[str, Any], layout: Layout, schema: Schema) -> LaidOut:
    """Raises for what cannot be sent as the seller says. `schema` is that of all the arguments."""
    rest, body = dict(arguments), None
    given = [
        (each, rest.pop(name)) for name, each in layout.parameters.items() if name in rest and each.place != "path"
    ]
    named = [name for name in NAMED_BODIES if name in rest]
    if len(named) > 1 or (named and method == "GET" and layout.body is None):
        raise _invalid(f"arguments can hold only one of {', '.join(NAMED_BODIES)}, and none for a GET.")
    if named:
        kind = NAMED_BODIES[named[0]]
        as_described = layout if kind == layout.body or (kind, layout.body) == ("raw", "text") else Layout()
        body = _body(kind, rest.pop(named[0]), as_described, {}, rest.pop(CONTENT_TYPE, None))
    elif layout.whole_body:
        content_type = rest.pop(CONTENT_TYPE, None)
        if list(rest) != [WHOLE_BODY]:
            raise _invalid(f"This route takes its whole body as arguments.{WHOLE_BODY}, with nothing else beside it.")
        body = _body(layout.body or "json", rest.pop(WHOLE_BODY), layout, _field(schema, WHOLE_BODY), content_type)
    elif layout.body or method not in WITHOUT_BODY:
        body, rest = _body(layout.body or "json", rest, layout, schema, None), {}
    for name, value in rest.items():
        if isinstance(value, dict):  # nothing says how the seller would read it
            raise _invalid(f"The argument {name[:80]!r} goes in the query, so it cannot nest.")
        given.append((Parameter(name=name), value))
    query = "&".join(filter(None, (each.in_query(value) for each, value in given if each.place == "query")))
    headers = {each.name: each.in_header(it) for each, it in given if each.place == "header" and it is not None}
    return LaidOut(query, headers, body)


def _body(kind: BodyType, value: Any, layout: Layout, schema: Schema, content_type: object) -> Content:
    if content_type is not None and not (isinstance(content_type, str) and _CONTENT_TYPE.fullmatch(content_type)):
        raise _invalid(f'{CONTENT_TYPE} must be a media type, such as "text/csv". A text is sent as UTF-8.')
    listed = next((each for each in layout.media_types if "*" not in each), None)
    if kind == "json":
        return Content.json(_as_base64(value, schema), listed)
    if kind in ("text", "raw") and isinstance(value, File):
        return Content(_not_a_form(content_type or _media_type_for(value, layout.media_types, kind)), (value,))
    if kind == "raw":
        raise _invalid(f"The body must be a file: {_A_FILE}.")
    if kind == "text":
        if not isinstance(value, str):
            raise _invalid("A text body must be a string, or a file.")
        is_text = listed and listed.startswith("text/")
        return Content.text(value, content_type or (f"{listed}; charset=utf-8" if is_text else listed))
    if not isinstance(value, dict):
        raise _invalid("A form must be an object of its fields.")
    if kind == "multipart":
        return Content.multipart([part for name in value for part in _parts(name, value[name], layout, schema)])
    fields: list[str | tuple[str, Any]] = []
    for name, field in _as_base64(value, schema).items():
        styled, is_nested = layout.styled_fields.get(name), any(isinstance(it, dict | list) for it in items_of(field))
        if is_nested and schema and not (styled or layout.part_types.get(name, "").endswith("json")):
            raise PairwardenError(
                "INVALID_ARGUMENTS",
                f"arguments.{name if is_identifier(name) else 'NAME'} nests, and the seller does not say how its form "
                "takes that. Sellers differ: some want JSON text, and some a field for each part.",
                next_step='If you know which, give the fields as they are to be sent, in {"$form": {...}}.',
            )
        fields += filter(None, [styled.in_query(field)]) if styled else [(name, item) for item in items_of(field)]
    return Content.form(fields)


def _parts(name: str, value: Any, layout: Layout, schema: Schema) -> list[Part]:
    field = _field(schema, name)
    field, listed = field.get("items", field), layout.part_types.get(name)
    exact = listed if _CONTENT_TYPE.fullmatch(listed or "") else None  # the seller's text, bound for a header
    if exact and exact.endswith("json") and isinstance(value, list) and not _is_binary(field):
        return [Part(name, _as_base64(value, _field(schema, name)), exact)]
    parts = []
    for item in items_of(value):
        if isinstance(item, File) and field.get("format") not in ("byte", "base64"):
            _refuse_unless_it_takes_a_file(field)
            offered = tuple(each.strip() for each in listed.split(",")) if listed else ()
            parts.append(Part(name, item, _media_type_for(item, offered, "raw")))
        elif _is_binary(field):
            raise _invalid(f"arguments.{name if is_identifier(name) else 'NAME'} must be a file: {_A_FILE}.")
        else:
            parts.append(Part(name, _as_base64(item, field), exact))
    return parts


def _as_base64(value: Any, schema: Schema) -> Any:
    """The same value, with each file as its base64."""
    if isinstance(value, File):
        _refuse_unless_it_takes_a_file(schema)
        return Base64(value)
    if isinstance(value, dict):
        return {name: _as_base64(item, _field(schema, name)) for name, item in value.items()}
    return [_as_base64(item, schema.get("items", {})) for item in value] if isinstance(value, list) else value


def _refuse_unless_it_takes_a_file(field: Schema) -> None:
    if field.get("format") in ("uri", "url"):
        raise _invalid("A file is given where the seller wants a URL.")
    if "string" not in field.get("type", "string") or "enum" in field:
        raise _invalid("A file is given where the seller's schema takes none.")


def _media_type_for(file: File, offered: tuple[str, ...], kind: BodyType) -> str:
    if not offered or any(fnmatchcase(file.media_type, each) for each in offered):
        return file.media_type
    exact = [each for each in offered if _CONTENT_TYPE.fullmatch(each)]
    if UNKNOWN in offered or (exact and (kind == "text" or file.media_type == UNKNOWN)):
        return UNKNOWN if UNKNOWN in offered else exact[0]  # a file's name says little of a text
    raise PairwardenError(
        "INVALID_ARGUMENTS",
        f"The file is {file.media_type}, which the seller does not take.",
        next_step="Give a file of one of details.media_types.",
        details={"media_types": list(offered)},
    )


def _not_a_form(content_type: str) -> str:
    """The fields of a form are checked against the owner's allow list, and a file's content is not."""
    if content_type.lower().startswith(("application/x-www-form-urlencoded", "multipart/")):
        raise _invalid("A file cannot be sent as a form. Give the form's fields.")
    return content_type


def _is_binary(field: Schema) -> bool:
    return field.get("format") == "binary"


def _field(schema: Schema, name: str) -> Schema:
    found: Schema = schema.get("properties", {}).get(name, {})
    return found


def _invalid(message: str) -> PairwardenError:
    return PairwardenError("INVALID_ARGUMENTS", message)
