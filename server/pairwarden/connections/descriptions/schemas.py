"""A seller's JSON Schema, rewritten as a small one that stands alone.

The result has no `$ref`, so nothing is ever fetched and no cycle is followed. Whatever is cut or not understood
becomes "anything", so the result never refuses a value that the seller's own schema accepts.
"""

from typing import Any
from urllib.parse import unquote

from pairwarden.connections.replies import is_number
from pairwarden.purchases.input_checks.patterns import MAX_PATTERN_CHARS
from pairwarden.results.kinds import is_text
from pairwarden.text import quoted

MAX_DEPTH = 16
MAX_NODES = 1000  # in the schemas of one route
MAX_DOCUMENT_NODES = 100_000
MAX_CHOICES = 300
MAX_NAME_CHARS = 200
MAX_PROSE_CHARS = 500
MAX_HOPS = 8

Schema = dict[str, Any]

_TYPES = ("string", "number", "integer", "boolean", "object", "array", "null")
_BOUNDS = ("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum")
_SIZES = ("minLength", "maxLength", "minItems", "maxItems")


def object_in(value: object, *keys: str) -> dict[str, Any]:
    """The object at that path, or an empty one."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value if isinstance(value, dict) else {}


def list_in(value: object) -> list[Any]:
    return value if isinstance(value, list) else []


class SchemaReader:
    """Reads the schemas of one document, within one allowance of work for them all."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document
        self._document_room = MAX_DOCUMENT_NODES
        self._room = MAX_NODES
        # One part of a document can be referred to from many places.
        self._targets: dict[str, object] = {}
        self._prose: dict[str, str | None] = {}

    def next_route(self) -> None:
        self._room = MAX_NODES

    def spend(self, nodes: int = 1) -> bool:
        self._room -= nodes
        if self._room < 0:
            return False
        self._document_room -= nodes
        return self._document_room >= 0

    def follow(self, node: object) -> dict[str, Any]:
        """The object that a node stands for. A reference that leaves the document leads to an empty one."""
        for _ in range(MAX_HOPS + 1):
            if not isinstance(node, dict) or "$ref" not in node:
                return object_in(node)
            node = self._target(node["$ref"])
        return {}

    def read(self, node: object, depth: int = 0, within: tuple[int, ...] = ()) -> Schema:
        source = self.follow(node)
        if depth > MAX_DEPTH or not self.spend():
            return {}
        if id(source) in within:
            return {"type": "object"} if source.get("type") == "object" and not source.get("nullable") else {}
        within = (*within, id(source))
        schema = self._plain_keywords(source) | self._notes(source) | self._notes(object_in(node))
        if isinstance(source.get("items"), dict) and "prefixItems" not in source:
            schema["items"] = self.read(source["items"], depth + 1, within)
        schema |= self._properties(source, depth, within)
        for keyword in ("allOf", "anyOf", "oneOf"):
            listed = list_in(source.get(keyword))
            if listed and self.spend(len(listed)):
                parts = [self.read(part, depth + 1, within) for part in listed]
                # `oneOf` is read as `anyOf`: a branch that was cut would match beside the right one.
                schema = _all_of(schema, parts) if keyword == "allOf" else _any_of(schema, parts)
        return _or_null(schema) if source.get("nullable") is True else schema

    def _target(self, reference: object) -> object:
        if not isinstance(reference, str) or not reference.startswith("#/") or len(reference) > MAX_NAME_CHARS:
            return None
        if reference not in self._targets:
            keys = (unquote(key).replace("~1", "/").replace("~0", "~") for key in reference[2:].split("/"))
            self._targets[reference] = object_in(self._document, *keys)
        return self._targets[reference]

    def _notes(self, source: dict[str, Any]) -> Schema:
        notes: Schema = {}
        if isinstance(text := source.get("description"), str):
            if text not in self._prose:
                self._prose[text] = prose(text)
            notes |= {"description": self._prose[text]} if self._prose[text] else {}
        if source.get("default") is not None and is_small(source["default"]):
            notes["default"] = source["default"]
        if examples := [value for value in [source.get("example"), *list_in(source.get("examples"))[:2]] if value]:
            notes |= {"examples": examples} if all(map(is_small, examples)) else {}
        return notes

    def _plain_keywords(self, source: dict[str, Any]) -> Schema:
        schema: Schema = {key: source[key] for key in _BOUNDS if is_number(source.get(key))}
        for bound, exclusive in (("minimum", "exclusiveMinimum"), ("maximum", "exclusiveMaximum")):
            if source.get(exclusive) is True and bound in schema:  # as OpenAPI 3.0 writes it
                schema[exclusive] = schema.pop(bound)
        schema |= {key: source[key] for key in _SIZES if type(source.get(key)) is int and source[key] >= 0}
        kind = source.get("type")
        kinds = kind if isinstance(kind, list) else [kind]
        if 0 < len(kinds) <= len(_TYPES) and all(name in _TYPES for name in kinds):
            schema["type"] = kind
        choices = [source["const"]] if "const" in source else list_in(source.get("enum"))
        if 0 < len(choices) <= MAX_CHOICES and self.spend(len(choices) // 4) and all(map(is_small, choices)):
            schema["enum"] = choices
        if isinstance(pattern := source.get("pattern"), str) and 0 < len(pattern) <= MAX_PATTERN_CHARS:
            schema["pattern"] = pattern
        return schema | ({"format": named} if is_name(named := _format(source)) else {})

    def _properties(self, source: dict[str, Any], depth: int, within: tuple[int, ...]) -> Schema:
        listed, required = object_in(source, "properties"), list_in(source.get("required"))
        if not self.spend(len(listed) + len(required)):
            return {}
        schema: Schema = {}
        # A property that the seller fills in itself belongs to its replies only.
        theirs = {
            name
            for name, part in listed.items()
            if any(each.get("readOnly") is True for each in (object_in(part), self.follow(part)))
        }
        if listed:
            ours = {name: part for name, part in listed.items() if is_name(name) and name not in theirs}
            schema["properties"] = {name: self.read(part, depth + 1, within) for name, part in ours.items()}
        if names := [name for name in required if is_name(name) and name not in theirs]:
            schema["required"] = list(dict.fromkeys(names))
        if source.get("additionalProperties") is False and "patternProperties" not in source and not theirs:
            schema["additionalProperties"] = False
        return schema


def is_name(value: object) -> bool:
    return isinstance(value, str) and 0 < len(value) <= MAX_NAME_CHARS


def is_small(value: object) -> bool:
    return value is None or isinstance(value, int | float) or value == "" or is_name(value)


def prose(text: object, limit: int = MAX_PROSE_CHARS) -> str | None:
    """Cut first: one long text can be referred to from many places."""
    return quoted(text[: 2 * limit].strip(), limit) or None if isinstance(text, str) else None


def _format(source: dict[str, Any]) -> object:
    """With OpenAPI 3.1's two ways to say "a file" as 3.0 says them."""
    if source.get("contentEncoding") == "base64":
        return "byte"
    media_type = source.get("contentMediaType")
    return source.get("format") or ("binary" if is_name(media_type) and not is_text(str(media_type)) else None)


def _or_null(schema: Schema) -> Schema:
    if kind := schema.get("type"):
        schema["type"] = list(dict.fromkeys([*(kind if isinstance(kind, list) else [kind]), "null"]))
    if "enum" in schema and None not in schema["enum"]:
        schema["enum"] = [*schema["enum"], None]
    if "anyOf" in schema:
        schema["anyOf"] = [*schema["anyOf"], {"type": "null"}]
    return schema


def _any_of(schema: Schema, parts: list[Schema]) -> Schema:
    """An optional value, as FastAPI writes it, becomes the value's own schema."""
    others = [part for part in parts if part != {"type": "null"}]
    if len(others) != 1:
        return schema | {"anyOf": parts}
    return _all_of(schema, [_or_null(others[0]) if len(parts) > 1 else others[0]])


def _all_of(schema: Schema, parts: list[Schema]) -> Schema:
    """One flat schema. Where two parts have the same keyword, keeping either one only loosens it."""
    for part in parts:
        merged = part | schema
        if "properties" in part and "properties" in schema:
            merged["properties"] = part["properties"] | schema["properties"]
        if "required" in part and "required" in schema:
            merged["required"] = list(dict.fromkeys(part["required"] + schema["required"]))
        schema = merged
    return schema
