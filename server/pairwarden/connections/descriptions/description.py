"""One route as its seller describes it. The model sees one flat object of arguments, wherever each of them travels."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, Self
from urllib.parse import quote, unquote

from pydantic import BaseModel, ConfigDict

from pairwarden.connections.descriptions.schemas import Schema
from pairwarden.connections.layouts import WHOLE_BODY, BodyType, Layout
from pairwarden.errors import PairwardenError
from pairwarden.settings.connections import is_plain_path
from pairwarden.text import amount_text, is_identifier, without_none

MAX_PATH_CHARS = 180  # with its method, it must fit in the argument `capability`

_PLACEHOLDER = re.compile(r"\{([A-Za-z_][\w.-]*)\}", re.ASCII)


class Price(BaseModel):
    """In dollars. It is a hint: the 402 decides."""

    model_config = ConfigDict(frozen=True)

    amount: Decimal | None = None
    most: Decimal | None = None
    is_fixed: bool = False

    def listed(self) -> dict[str, Any]:
        figures = {key: amount_text(value) for key, value in self if isinstance(value, Decimal)}
        price = {"price": figures | {"currency": "USD"}} if figures else {}
        return price | ({} if self.is_fixed else {"price_is_estimate": True})


class Input(BaseModel):
    model_config = ConfigDict(frozen=True)

    arguments: Schema
    in_query: tuple[str, ...] = ()
    body_type: BodyType = "json"
    whole_body: bool = False
    example: dict[str, Any] | None = None

    @classmethod
    def of(cls, path: Schema, query: Schema, body: Schema | None, body_type: BodyType) -> Self:
        """Each part is the schema of an object, but for a body, which may be anything."""
        body = {"type": "string"} | (body or {}) if body_type == "text" else body or {}
        kinds = body.get("type", "object")
        whole_body = "object" not in (kinds if isinstance(kinds, list) else [kinds])
        if whole_body:
            body = {"properties": {WHOLE_BODY: body}, "required": [WHOLE_BODY]}
        parts = (path, query, body)
        arguments: Schema = {"type": "object"}
        arguments["properties"] = {name: field for part in parts for name, field in part.get("properties", {}).items()}
        if required := list(dict.fromkeys(name for part in parts for name in part.get("required", ()))):
            arguments["required"] = required
        arguments |= {key: body[key] for key in ("additionalProperties", "anyOf") if key in body}
        if "anyOf" in body and (path or query):  # a closed branch would refuse the arguments that travel elsewhere
            arguments["anyOf"] = [without_none(part | {"additionalProperties": None}) for part in body["anyOf"]]
        in_query = tuple(name for name in query.get("properties", ()) if name not in body.get("properties", ()))
        return cls(arguments=arguments, in_query=in_query, body_type=body_type, whole_body=whole_body)

    @property
    def layout(self) -> Layout:
        return Layout(frozenset(self.in_query), self.body_type, self.whole_body)


class Description(BaseModel):
    model_config = ConfigDict(frozen=True)

    method: str
    path: str  # below the connection's URL; `{name}` stands for the argument of that name
    summary: str | None = None
    input: Input | None = None
    price: Price | None = None  # None unless it is known to ask for payment

    @property
    def capability(self) -> str:
        return f"{self.method} {self.path}"

    @property
    def pattern(self) -> str:
        """As an entry of an allow list."""
        return f"{self.method} {'/'.join('*' if '{' in segment else segment for segment in self.path.split('/'))}"

    @property
    def sample_path(self) -> str:
        """One that stands for all of the route's, since no allow list singles out a value that is as odd as this."""
        return _PLACEHOLDER.sub("~any~", self.path)

    def values_in(self, path: str) -> dict[str, str] | None:
        """What a real path has in the place of each `{name}`. None if it is not this route's."""
        ours, theirs = self.path.split("/"), path.split("/")
        if len(ours) != len(theirs):
            return None
        values = {}
        for segment, given in zip(ours, map(unquote, theirs), strict=True):
            if (place := _PLACEHOLDER.search(segment)) is None:
                if unquote(segment) != given:
                    return None
                continue
            before, after = segment[: place.start()], segment[place.end() :]
            if len(given) <= len(before + after) or not (given.startswith(before) and given.endswith(after)):
                return None
            values[place[1]] = given[len(before) : len(given) - len(after)]
        return values

    def at(self, path: str) -> Self:
        """The same route with its path filled in, so that those arguments are no longer asked for."""
        if self.input is None:
            return self.model_copy(update={"path": path})
        filled, schema = set(placeholders(self.path)), dict(self.input.arguments)
        schema["properties"] = {name: field for name, field in schema["properties"].items() if name not in filled}
        schema["required"] = [name for name in schema.get("required", ()) if name not in filled]
        return self.model_copy(update={"path": path, "input": self.input.model_copy(update={"arguments": schema})})

    def listed(self) -> dict[str, Any]:
        """An entry of `list_capabilities`."""
        entry = {"capability": self.capability, "description": self.summary}
        takes = {"arguments": self.input.arguments, "example": self.input.example} if self.input else {}
        return without_none(entry | takes) | (self.price.listed() if self.price else {})


def placeholders(path: str) -> Iterator[str]:
    return (place[1] for place in _PLACEHOLDER.finditer(path))


def is_template(path: object) -> bool:
    """Whether a seller's path can be shown, matched and called: plain, with at most one `{name}` in a segment."""
    if not isinstance(path, str) or len(path) > MAX_PATH_CHARS or not is_plain_path(path):
        return False
    return not any({"{", "}"} & set(_PLACEHOLDER.sub("", segment, count=1)) for segment in path.split("/"))


def fill_path(capability: str, arguments: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Moves arguments into the `{name}` places of a route. The allow list judges the route that comes out."""
    route, mark, query = capability.partition("?")
    names = set(placeholders(route))
    for name in names:
        value = arguments.get(name)
        if not isinstance(value, str | int | float) or isinstance(value, bool) or value == "":
            named = name if is_identifier(name) else "NAME"
            message = f"arguments.{named} must be given, as text or a number: it is part of the path."
            raise PairwardenError("INVALID_ARGUMENTS", message)
    route = _PLACEHOLDER.sub(lambda place: quote(str(arguments[place[1]]), safe=""), route)
    return route + mark + query, {name: value for name, value in arguments.items() if name not in names}
