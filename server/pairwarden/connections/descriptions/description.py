"""One route as its seller describes it. The model sees one flat object of arguments, wherever each of them travels."""

import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple, Self
from urllib.parse import unquote

from pydantic import BaseModel, ConfigDict, Field

from pairwarden.connections.descriptions.schemas import Schema
from pairwarden.connections.layouts import WHOLE_BODY, Layout
from pairwarden.connections.parameters import Parameter, Place
from pairwarden.errors import PairwardenError
from pairwarden.settings.connections import is_plain_path
from pairwarden.text import amount_text, is_identifier, without_none

MAX_PATH_CHARS = 180  # with its method, it must fit in the argument `capability`

_PLACEHOLDER = re.compile(r"\{([A-Za-z_][\w.-]*)\}", re.ASCII)
_COLON_NAME = re.compile(r"(?<=/):([A-Za-z_]\w*)", re.ASCII)
_KEEPS_ITS_NAME = ("query", "path", "header")  # after the body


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


class Declared(NamedTuple):
    parameter: Parameter
    schema: Schema
    is_required: bool

    @classmethod
    def each_in(cls, fields: Schema, place: Place) -> "list[Declared]":
        """From the schema of an object."""
        return [
            cls(Parameter(name=name, place=place), schema, name in fields.get("required", ()))
            for name, schema in fields.get("properties", {}).items()
        ]


class Input(BaseModel):
    model_config = ConfigDict(frozen=True)

    arguments: Schema
    layout: Layout = Field(default_factory=Layout)
    example: dict[str, Any] | None = None
    secrets: tuple[str, ...] = ()  # the headers and cookies that it requires, and that the model may not set

    @classmethod
    def of(cls, parameters: list[Declared], body: Schema | None, layout: Layout, secrets: tuple[str, ...] = ()) -> Self:
        """`layout` describes the body. A parameter whose name is taken is called by its place, as `query_id`."""
        body = body or {}
        if layout.body in ("text", "raw"):
            body = (
                body
                if body.get("type", "string") == "string"
                else without_none({"description": body.get("description")})
            )
            body = body | {"type": "string"} | ({"format": "binary"} if layout.body == "raw" else {})
        kinds = body.get("type", "object")
        if whole_body := "object" not in (kinds if isinstance(kinds, list) else [kinds]):
            body = {"properties": {WHOLE_BODY: body}, "required": [WHOLE_BODY]}
        taken = {name for part in (body, *body.get("anyOf", ())) for name in part.get("properties", ())}
        placed: dict[str, Declared] = {}
        for each in sorted(parameters, key=lambda each: _KEEPS_ITS_NAME.index(each.parameter.place)):
            name = each.parameter.name
            while name in taken:
                name = f"{each.parameter.place}_{name}"
            taken.add(name)
            placed[name] = each
        placed = dict(sorted(placed.items(), key=lambda item: item[1].parameter.place != "path"))
        arguments: Schema = {"type": "object"}
        arguments["properties"] = {name: each.schema for name, each in placed.items()} | body.get("properties", {})
        if required := [name for name, each in placed.items() if each.is_required] + body.get("required", []):
            arguments["required"] = required
        arguments |= {key: body[key] for key in ("additionalProperties", "anyOf") if key in body}
        if "anyOf" in body and placed:  # a closed branch would refuse the arguments that travel elsewhere
            arguments["anyOf"] = [without_none(part | {"additionalProperties": None}) for part in body["anyOf"]]
        layout = replace(
            layout, parameters={name: each.parameter for name, each in placed.items()}, whole_body=whole_body
        )
        return cls(arguments=arguments, layout=layout, secrets=secrets)

    def named_in(self, path: str) -> str:
        """The path with each `{name}` as the argument is called."""
        ours = {each.name: name for name, each in self.layout.parameters.items() if each.place == "path"}
        return _PLACEHOLDER.sub(lambda place: f"{{{ours.get(place[1], place[1])}}}", path)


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


def with_braces(path: str) -> str:
    """Express writes `/items/:id` for `/items/{id}`."""
    return _COLON_NAME.sub(r"{\1}", path)


def is_template(path: object) -> bool:
    """Whether a seller's path can be shown, matched and called: plain, with at most one `{name}` in a segment."""
    if not isinstance(path, str) or len(path) > MAX_PATH_CHARS or not is_plain_path(path):
        return False
    return not any({"{", "}"} & set(_PLACEHOLDER.sub("", segment, count=1)) for segment in path.split("/"))


def fill_path(capability: str, arguments: dict[str, Any], layout: Layout) -> tuple[str, dict[str, Any]]:
    """Puts arguments into the `{name}` places of a route, and gives those. The allow list judges what comes out."""
    route, mark, query = capability.partition("?")
    route = with_braces(route)
    values = {name: arguments.get(name) for name in placeholders(route)}
    for name, value in values.items():
        if value in (None, "", [], {}):
            message = f"arguments.{name if is_identifier(name) else 'NAME'} must be given: it is part of the path."
            raise PairwardenError("INVALID_ARGUMENTS", message)

    def written(name: str) -> str:
        known = layout.parameters.get(name)
        return (known if known and known.place == "path" else Parameter(name=name, place="path")).in_path(values[name])

    return _PLACEHOLDER.sub(lambda place: written(place[1]), route) + mark + query, values
