"""The routes in an OpenAPI 3 document."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any
from urllib.parse import urlsplit

import anyio.lowlevel

from pairwarden.connections.descriptions.description import (
    Description,
    Input,
    Price,
    is_template,
    placeholders,
)
from pairwarden.connections.descriptions.prices import published_price
from pairwarden.connections.descriptions.schemas import Schema, SchemaReader, is_name, list_in, object_in, prose
from pairwarden.connections.layouts import BodyType
from pairwarden.settings.connections import METHODS
from pairwarden.settings.model import Settings

MAX_ROUTES = 5000
MAX_PARAMETERS = 100
MAX_GUIDANCE_CHARS = 8000

# In the order in which they are preferred.
_BODY_TYPES: dict[str, BodyType] = {
    "application/json": "json",
    "application/x-www-form-urlencoded": "form",
    "multipart/form-data": "multipart",
    "text/plain": "text",
}


@dataclass(frozen=True)
class Document:
    routes: list[Description] = field(default_factory=list)
    guidance: str | None = None
    is_cut: bool = False  # it has more routes than are read


def is_openapi(document: object) -> bool:
    return isinstance(document, dict) and "openapi" in document and isinstance(document.get("paths"), dict)


async def read_document(document: dict[str, Any], mount: str, base: str, settings: Settings) -> Document:
    """`mount` is the path below which the document was found. Only routes below `base` are kept."""
    reader, routes = SchemaReader(document), []
    operations = _operations(document, reader, mount, base)
    for method, path, shared, operation in islice(operations, MAX_ROUTES):
        await anyio.lowlevel.checkpoint()  # a large document must not keep other calls waiting
        reader.next_route()
        path, takes = _input(reader, path, shared, operation)
        price = _price(operation, settings)
        routes.append(Description(method=method, path=path, summary=_summary(operation), input=takes, price=price))
    guidance = prose(object_in(document, "info").get("x-guidance"), MAX_GUIDANCE_CHARS)
    return Document(routes, guidance, is_cut=any(operations))


def _operations(
    document: dict[str, Any], reader: SchemaReader, mount: str, base: str
) -> Iterator[tuple[str, str, dict[str, Any], dict[str, Any]]]:
    prefix = _server_path(document)
    for listed, item in document["paths"].items():
        path = prefix + listed
        if not f"{path}/".startswith(f"{mount}/"):
            path = mount + path  # a mounted app does not know its own prefix
        if f"{path}/".startswith(f"{base}/") and is_template(path := path.removeprefix(base) or "/"):
            shared = reader.follow(item)
            for method in METHODS:
                if isinstance(operation := shared.get(method.lower()), dict):
                    yield method, path, shared, operation


def _server_path(document: dict[str, Any]) -> str:
    """Only its path is used. Calls go to the connection's own host, whichever one the document names."""
    url = object_in(next(iter(list_in(document.get("servers"))), None)).get("url")
    try:
        path = urlsplit(str(url)).path.rstrip("/") if is_name(url) else ""
    except ValueError:
        return ""
    return path if path.startswith("/") and "{" not in path else ""


def _summary(operation: dict[str, Any]) -> str | None:
    texts = dict.fromkeys(text.rstrip(".") for key in ("summary", "description") if (text := prose(operation.get(key))))
    return f"{'. '.join(texts)}." if texts else None


def _price(operation: dict[str, Any], settings: Settings) -> Price | None:
    if "x-payment-info" in operation:
        return published_price(object_in(operation, "x-payment-info"), settings)
    return Price() if "402" in object_in(operation, "responses") else None


def _input(reader: SchemaReader, path: str, shared: dict[str, Any], operation: dict[str, Any]) -> tuple[str, Input]:
    """Also the path, in which a name is changed if the query or the body has the same one."""
    listed = [
        *list_in(shared.get("parameters"))[:MAX_PARAMETERS],
        *list_in(operation.get("parameters"))[:MAX_PARAMETERS],
    ]
    parameters = [reader.follow(parameter) for parameter in listed] if reader.spend(len(listed)) else []
    declared, query = _parameters(reader, parameters, "path"), _parameters(reader, parameters, "query")
    body, body_type = _body(reader, reader.follow(operation.get("requestBody")))
    taken = query.get("properties", {}) | (body or {}).get("properties", {})
    in_path = {}
    for name in list(placeholders(path)):
        ours = f"path_{name}" if name in taken else name
        path = path.replace(f"{{{name}}}", f"{{{ours}}}")
        in_path[ours] = declared.get("properties", {}).get(name, {})
    return path, Input.of({"properties": in_path, "required": list(in_path)} if in_path else {}, query, body, body_type)


def _parameters(reader: SchemaReader, parameters: list[dict[str, Any]], place: str) -> Schema:
    here = {entry["name"]: entry for entry in parameters if entry.get("in") == place and is_name(entry.get("name"))}
    properties = {
        name: reader.read(entry.get("schema"))
        | reader.read({key: entry.get(key) for key in ("description", "example")})
        for name, entry in here.items()
    }
    required = [name for name, entry in here.items() if entry.get("required") is True]
    return {"properties": properties, "required": required} if here else {}


def _body(reader: SchemaReader, request: dict[str, Any]) -> tuple[Schema | None, BodyType]:
    offered = islice(object_in(request, "content").items(), 20)
    content = {name[:100].partition(";")[0].strip().lower(): entry for name, entry in offered}
    for media_type, body_type in _BODY_TYPES.items():
        if media_type in content:
            return reader.read(object_in(content[media_type], "schema")), body_type
    return None, "json"
