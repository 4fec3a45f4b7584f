"""A value that fits a JSON Schema, as a careful model would make one up."""

import re

from hypothesis import Phase, find, settings, strategies
from jsonschema import Draft202012Validator

FILE = {"$file": "sample.bin"}
_FORMATS = {
    "byte": "c2FtcGxl",
    "date": "2027-01-15",
    "date-time": "2027-01-15T08:00:00Z",
    "email": "ada@example.com",
    "uri": "https://example.com/a?b=c&d",
    "uuid": "123e4567-e89b-12d3-a456-426614174000",
}
_FIRST_FOUND = settings(database=None, derandomize=True, phases=[Phase.generate], max_examples=2000)


def sample(schema, *, everything, depth=0):
    """With only what is required, or with `everything` that is listed."""

    def within(part):
        return sample(part, everything=everything and depth < 3, depth=depth + 1)

    if "anyOf" in schema:
        rest = {key: value for key, value in schema.items() if key != "anyOf"}
        first = next((part for part in schema["anyOf"] if part.get("type") != "null"), {})
        joined = {"properties": rest.get("properties", {}) | first.get("properties", {})}
        joined["required"] = rest.get("required", []) + first.get("required", [])
        return sample(rest | first | (joined if any(joined.values()) else {}), everything=everything, depth=depth)
    if "enum" in schema:
        return next((choice for choice in schema["enum"] if choice not in (None, "")), schema["enum"][0])
    kinds = schema.get("type", "object" if "properties" in schema else "array" if "items" in schema else "string")
    match next(kind for kind in ([kinds] if isinstance(kinds, str) else [*kinds, "string"]) if kind != "null"):
        case "object":
            fields, required = schema.get("properties", {}), schema.get("required", [])
            return {name: within(fields.get(name, {})) for name in ([*fields, *required] if everything else required)}
        case "array":
            return [within(schema.get("items", {}))] * min(max(schema.get("minItems", 0), 1), schema.get("maxItems", 9))
        case "boolean":
            return True
        case "integer" | "number":
            near = [schema.get(key) for key in ("minimum", "maximum")] + [schema.get("exclusiveMinimum", 0) + 1]
            return next((n for n in (2, *near, 0.5) if n is not None and Draft202012Validator(schema).is_valid(n)), 1)
    return _text(schema)


def _text(schema):
    if schema.get("format") == "binary":
        return FILE
    fits = Draft202012Validator({key: schema[key] for key in ("minLength", "maxLength") if key in schema}).is_valid
    if pattern := schema.get("pattern"):
        texts = strategies.from_regex(re.compile(pattern, re.ASCII), alphabet=strategies.characters(codec="ascii"))
        return find(texts, lambda text: text and text.isprintable() and fits(text), settings=_FIRST_FOUND)
    text = _FORMATS.get(schema.get("format"), "Bay 7 & 50%+" if schema.get("maxLength", 99) > 20 else "a")
    return text.ljust(schema.get("minLength", 0), "a")
