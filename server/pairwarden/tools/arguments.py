"""Arguments as hosts and models really send them, read in one place. A misspelt one is an error."""

import difflib
import json
import re
from collections.abc import Mapping
from decimal import Decimal
from functools import cache, partial
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    ValidationError,
    WithJsonSchema,
)

from pairwarden.errors import PairwardenError
from pairwarden.settings.limit_values import read_moment
from pairwarden.settings.values import MAX_AMOUNT_CHARACTERS, read_dollars, read_ids
from pairwarden.text import MAX_NESTING, nests_deeper_than, parse_json, quoted

MAX_OBJECT_BYTES = 64 * 1024
MAX_LIST_ITEMS = 100
MAX_NAME_CHARS = 200
MAX_SENTENCE_CHARS = 1000
MAX_CURSOR_CHARS = 2000

# Some hosts add their own fields to every call. The model cannot leave them out, so refusing them would be final.
HOST_FIELDS = frozenset(
    {"toolCallId", "sessionId", "chatInput", "action", "tool", "_meta", "random_string", "wait_for_previous"}
)


def _decoded(value: Any) -> Any:
    """Some hosts send a list or an object as JSON in a string."""
    if not isinstance(value, str):
        return value
    if len(value) > MAX_OBJECT_BYTES:
        raise ValueError(f"is larger than {MAX_OBJECT_BYTES} bytes")
    try:
        return parse_json(value)
    except json.JSONDecodeError:
        return value


def _count(value: Any) -> int:
    if isinstance(value, bool) or not re.fullmatch(r"-?[0-9]{1,15}(\.0*)?", str(value).strip()):
        raise ValueError("must be a whole number")
    return int(Decimal(str(value).strip()))


def _amount(value: Any) -> Decimal:
    if len(str(value)) > MAX_AMOUNT_CHARACTERS:
        raise ValueError(f"is longer than {MAX_AMOUNT_CHARACTERS} characters")
    amount = read_dollars(Decimal(str(value)) if isinstance(value, float) else value)
    if amount != round(amount, 18):
        raise ValueError("has more than 18 decimals")
    return amount


def _moment(value: Any, *, end_of_day: bool) -> float:
    return read_moment(value, end_of_day=end_of_day).timestamp()


def _flag(value: Any) -> Any:
    return {"true": True, "false": False}.get(value.lower(), value) if isinstance(value, str) else value


def _object(value: Any) -> dict[str, Any]:
    if not isinstance(value := _decoded(value), dict):
        raise ValueError('must be a JSON object, such as {"key": "value"}')
    if nests_deeper_than(value, MAX_NESTING):
        raise ValueError(f"nests more than {MAX_NESTING} levels deep")
    if _characters_in(value) > MAX_OBJECT_BYTES:  # before it is copied, which could take many times its size
        raise ValueError(f"is larger than {MAX_OBJECT_BYTES} bytes")
    try:
        size = len(json.dumps(value, allow_nan=False, ensure_ascii=False).encode())
    except ValueError:
        raise ValueError("holds NaN, infinity or broken Unicode, which JSON cannot carry") from None
    if size > MAX_OBJECT_BYTES:
        raise ValueError(f"is larger than {MAX_OBJECT_BYTES} bytes")
    return value


def _characters_in(value: Any) -> int:
    if isinstance(value, dict):
        return sum(map(len, value)) + sum(map(_characters_in, value.values()))
    return sum(map(_characters_in, value)) if isinstance(value, list) else len(value) if isinstance(value, str) else 1


def _list(value: Any) -> Any:
    decoded = _decoded(value)
    items = decoded if isinstance(decoded, list) else [value]
    if len(items) > MAX_LIST_ITEMS:
        raise ValueError(f"has more than {MAX_LIST_ITEMS} items")
    return items


def _ids(value: Any) -> Any:
    """Two names that ran together in a deny list would deny neither."""
    items = _list(value)
    if not all(isinstance(item, str) and item.strip() for item in items):
        return items
    return _list([name for item in items for name in read_ids(item.strip())])


def _name(value: Any) -> Any:
    if type(value) is int:
        return str(value)  # a host may turn the text "42" into a number
    if isinstance(value, str) and not value.strip().isprintable():
        raise ValueError("has a control character")
    return value


_TEXT = WithJsonSchema({"type": "string"})
# Left unsaid, some hosts take an object with no listed properties to have none, and empty it.
# `{}` means the same as `true`, and google-genai cannot read a boolean there.
_ANY_OBJECT = WithJsonSchema({"type": "object", "additionalProperties": {}})
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_NAME_CHARS),
    BeforeValidator(_name),
    _TEXT,
]
Cursor = Annotated[str, StringConstraints(min_length=1, max_length=MAX_CURSOR_CHARS), BeforeValidator(_name), _TEXT]
Sentence = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_SENTENCE_CHARS), _TEXT]
Names = Annotated[list[Name], BeforeValidator(_list)]
Ids = Annotated[list[Name], BeforeValidator(_ids)]
Amount = Annotated[Decimal, BeforeValidator(_amount), _TEXT]
Start = Annotated[float, BeforeValidator(partial(_moment, end_of_day=False)), _TEXT]
End = Annotated[float, BeforeValidator(partial(_moment, end_of_day=True)), _TEXT]
Flag = Annotated[bool, BeforeValidator(_flag)]
JsonObject = Annotated[dict[str, Any], BeforeValidator(_object), _ANY_OBJECT]
WHOLE = BeforeValidator(_count)
Offset = Annotated[int, Field(ge=0, description="From next_offset."), WHOLE]


class Arguments(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, hide_input_in_errors=True)

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> Self:
        fields = cls.model_fields
        problems = [
            cls._unknown(key) for key in [key for key in given if key not in fields and key not in HOST_FIELDS][:20]
        ]
        if not problems:
            try:
                return cls.model_validate({key: value for key, value in given.items() if cls._is_set(key, value)})
            except ValidationError as error:
                problems = [_explain(problem) for problem in error.errors(include_input=False)[:10]]
        raise PairwardenError(
            "INVALID_ARGUMENTS", f"{'; '.join(problems)}.", details={"arguments": list(cls.model_fields)}
        )

    @classmethod
    def input_schema(cls, *, objects_as_text: bool = False) -> dict[str, Any]:
        """Flat, with no `$ref` and no `anyOf`: one tool with those can fail a host's whole request.

        What is optional may be null, since a model in OpenAI's strict mode must give every argument.
        """
        schema = cls.model_json_schema()
        properties = {}
        for name, field in schema["properties"].items():
            field = field.pop("anyOf", [{}])[0] | field
            if objects_as_text and field.get("type") == "object":
                field = {"type": "string", "description": f"A JSON object. {field.get('description', '')}".strip()}
            field = {key: value for key, value in field.items() if key != "title" and value is not None}
            is_plain = objects_as_text or name in schema.get("required", ())
            properties[name] = field if is_plain else _nullable(field)
        required = {"required": schema["required"]} if "required" in schema else {}
        return {"type": "object", "properties": properties, **required}

    @classmethod
    def _is_set(cls, key: str, value: Any) -> bool:
        """Hosts and models fill what they do not need with null, "" or 0. For money, 0 always means 0."""
        if value in (None, "") or key not in cls.model_fields:
            return False
        is_zero = value in (0, "0") and value is not False
        return not (is_zero and cls._counts_from_one(key))

    @classmethod
    def _counts_from_one(cls, key: str) -> bool:
        return bool(_schema_of(cls)["properties"][key].get("minimum", 0) > 0)

    @classmethod
    def _unknown(cls, key: str) -> str:
        close = difflib.get_close_matches(key[:80].lower(), cls.model_fields, n=1)
        return f"{quoted(key, 80)} is not an argument of this tool" + (f": use {close[0]}" if close else "")


def _nullable(field: dict[str, Any]) -> dict[str, Any]:
    """Choices move to the description: an `enum` would have to list null, which Gemini's schemas cannot."""
    if choices := field.pop("enum", None):
        field["description"] = f"{' or '.join(choices)}."
    return field | {"type": [field["type"], "null"]}


@cache
def _schema_of(arguments: type[Arguments]) -> dict[str, Any]:
    return arguments.input_schema()


def _explain(problem: Mapping[str, Any]) -> str:
    reason = (
        problem["msg"]
        .removeprefix("Value error, ")
        .replace("Input should", "should")
        .replace("String should", "should")
    )
    return f"{problem['loc'][0]} {'is required' if problem['type'] == 'missing' else reason}"
