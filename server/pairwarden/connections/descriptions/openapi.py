"""The routes in an OpenAPI 3 document."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any
from urllib.parse import urlsplit

import anyio.lowlevel

from pairwarden.connections.descriptions.description import Description, Price, is_template, with_braces
from pairwarden.connections.descriptions.openapi_inputs import key_headers, read_input
from pairwarden.connections.descriptions.prices import published_price
from pairwarden.connections.descriptions.schemas import SchemaReader, is_name, list_in, object_in, prose
from pairwarden.settings.connections import METHODS
from pairwarden.settings.model import Settings

MAX_ROUTES = 5000
MAX_GUIDANCE_CHARS = 8000


@dataclass(frozen=True)
class Document:
    routes: list[Description] = field(default_factory=list)
    guidance: str | None = None
    is_cut: bool = False  # it has more routes than are read
    key_headers: tuple[str, ...] = ()  # in which the seller takes an API key


def is_openapi(document: object) -> bool:
    return isinstance(document, dict) and "openapi" in document and isinstance(document.get("paths"), dict)


async def read_document(document: dict[str, Any], mount: str, base: str, settings: Settings) -> Document:
    """`mount` is the path below which the document was found. Only routes below `base` are kept."""
    reader, routes, keys = SchemaReader(document), [], key_headers(document)
    operations = _operations(document, reader, mount, base)
    for method, path, shared, operation in islice(operations, MAX_ROUTES):
        await anyio.lowlevel.checkpoint()  # a large document must not keep other calls waiting
        reader.next_route()
        takes = read_input(reader, method, path, shared, operation, keys)
        path, price = takes.named_in(path), _price(operation, settings)
        routes.append(Description(method=method, path=path, summary=_summary(operation), input=takes, price=price))
    guidance = prose(object_in(document, "info").get("x-guidance"), MAX_GUIDANCE_CHARS)
    return Document(routes, guidance, any(operations), keys)


def _operations(
    document: dict[str, Any], reader: SchemaReader, mount: str, base: str
) -> Iterator[tuple[str, str, dict[str, Any], dict[str, Any]]]:
    prefix = _server_path(document)
    for listed, item in document["paths"].items():
        path = prefix + with_braces(listed)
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
    return Price() if "402" in object_in(operation, "responses") or operation.get("x-payment-required") else None
