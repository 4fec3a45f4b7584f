"""What an OpenAPI operation takes: its parameters and its body."""

import re
from dataclasses import replace
from itertools import islice
from typing import Any

from pairwarden.connections.descriptions.description import Declared, Input, placeholders
from pairwarden.connections.descriptions.schemas import Schema, SchemaReader, is_name, list_in, object_in
from pairwarden.connections.layouts import BodyType, Layout
from pairwarden.connections.parameters import Parameter, Place, is_models_header

MAX_PARAMETERS = 100

_MOST_LISTED = 20  # media types of a body, and security schemes
# In the order in which they are preferred.
_BODY_TYPES: dict[str, BodyType] = {
    r"application/json": "json",
    r"application/[\w.-]+\+json": "json",
    r"application/x-www-form-urlencoded": "form",
    r"multipart/form-data": "multipart",
    r"text/[\w.+*-]+|application/([\w.-]+[+-])?(xml|yaml|ndjson|jsonl|graphql|sql)": "text",
    r"[\w.+*-]+/[\w.+*-]+": "raw",
}
_STYLES = ("simple", "label", "matrix", "form", "spaceDelimited", "pipeDelimited", "deepObject")
# We set these ourselves, or OpenAPI says to ignore them as parameters.
_SUPPLIED = re.compile(r"accept.*|authorization|content-(type|length)|host|user-agent|(x-)?payment.*|sign-in-with-x")


def key_headers(document: dict[str, Any]) -> tuple[str, ...]:
    found = []
    for scheme in map(object_in, islice(object_in(document, "components", "securitySchemes").values(), _MOST_LISTED)):
        name = scheme.get("name") if (scheme.get("type"), scheme.get("in")) == ("apiKey", "header") else None
        if is_name(name) and not _SUPPLIED.fullmatch(str(name).lower()):
            found.append(str(name))
    return tuple(found)


def read_input(
    reader: SchemaReader,
    method: str,
    path: str,
    shared: dict[str, Any],
    operation: dict[str, Any],
    keys: tuple[str, ...],
) -> Input:
    """`keys` are the headers in which the seller takes an API key."""
    listed = [entry for part in (shared, operation) for entry in list_in(part.get("parameters"))[:MAX_PARAMETERS]]
    followed = map(reader.follow, listed if reader.spend(len(listed)) else [])
    entries = {(str(each.get("in")), each["name"]): each for each in followed if is_name(each.get("name"))}
    parameters = [
        _declared(reader, entries.get(("path", name), {}) | {"name": name, "required": True}, "path")
        for name in dict.fromkeys(placeholders(path))
    ]
    secrets = []
    for (place, name), entry in entries.items():
        if place == "query" or (
            place == "header" and is_models_header(name) and name.lower() not in map(str.lower, keys)
        ):
            parameters.append(_declared(reader, entry, "query" if place == "query" else "header"))
        elif place in ("header", "cookie") and entry.get("required") is True and not _SUPPLIED.fullmatch(name.lower()):
            secrets.append(name if place == "header" else "Cookie")
    request = reader.follow(operation.get("requestBody"))
    body, layout = _body(reader, request)
    if method == "GET" and request.get("required") is not True:  # it is a second way to give the query
        body, layout = None if any(each.parameter.place == "query" for each in parameters) else body, Layout()
    return Input.of(parameters, body, layout, tuple(secrets))


def _declared(reader: SchemaReader, entry: dict[str, Any], place: Place) -> Declared:
    media_type, content = next(iter(object_in(entry, "content").items()), ("", entry))
    schema = reader.read(object_in(content).get("schema"))
    schema |= reader.read({key: entry.get(key) for key in ("description", "example")})
    parameter = replace(_styled(entry["name"], place, entry), as_json="json" in media_type)
    return Declared(parameter, schema, entry.get("required") is True)


def _styled(name: str, place: Place, entry: dict[str, Any]) -> Parameter:
    style, explode = entry.get("style"), entry.get("explode")
    return Parameter(
        name=name,
        place=place,
        style=style if style in _STYLES else None,
        explode=explode if isinstance(explode, bool) else None,
        allow_reserved=entry.get("allowReserved") is True,
    )


def _body(reader: SchemaReader, request: dict[str, Any]) -> tuple[Schema | None, Layout]:
    offered = islice(object_in(request, "content").items(), _MOST_LISTED)
    content = {name[:100].partition(";")[0].strip().lower(): object_in(entry) for name, entry in offered}
    for pattern, kind in _BODY_TYPES.items():
        if media_types := tuple(name for name in content if re.fullmatch(pattern, name, re.ASCII)):
            entry = content[media_types[0]]
            schema = reader.read(object_in(entry, "schema"))
            if media_types[0] in ("*/*", "application/*") and schema.get("type", "string") != "string":
                return schema, Layout(body="json")
            listed = islice(object_in(entry, "encoding").items(), MAX_PARAMETERS)
            fields = {name: object_in(each) for name, each in listed if is_name(name)}
            styled = {
                name: each for name, each in fields.items() if each.keys() & {"style", "explode", "allowReserved"}
            }
            return schema, Layout(
                body=kind,
                media_types=media_types,
                styled_fields={name: _styled(name, "query", each) for name, each in styled.items()},
                part_types={name: it for name, each in fields.items() if is_name(it := each.get("contentType", ""))},
            )
    return None, Layout()
