"""Checks arguments against a route's schema. It comes before paying, since many sellers charge for bad input too.

The work is bounded whatever the schema is. What cannot be checked within the bounds is left to the seller.
"""

import difflib
import json
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from itertools import islice
from typing import Any

from jsonschema import Draft202012Validator, ValidationError, validators
from pydantic_core import SchemaError, SchemaValidator, core_schema

from pairwarden.connections.descriptions.schemas import Schema
from pairwarden.text import is_identifier, parse_json

MAX_PROBLEMS = 10
MAX_STEPS = 20_000
STEPS_FOR_A_PATTERN = 1000
MAX_MATCHED_CHARS = 1000
MAX_REPEATS = 5000  # a pattern's counts multiplied, which bounds the size of what it compiles to
MAX_COMPARED_NAMES = 50

Keyword = Callable[[Any, Any, Any, Any], Iterable[ValidationError] | None]

_steps: ContextVar[int] = ContextVar("steps")  # of the check that is running

_REQUIREMENTS = {
    "type": "must be of type {}",
    "enum": "must be one of {}",
    "minimum": "must be at least {}",
    "maximum": "must be at most {}",
    "exclusiveMinimum": "must be more than {}",
    "exclusiveMaximum": "must be less than {}",
    "minLength": "must have at least {} characters",
    "maxLength": "must have at most {} characters",
    "minItems": "must have at least {} items",
    "maxItems": "must have at most {} items",
    "pattern": "must match its pattern",
    "additionalProperties": "has a key that is not listed",
}


class _TooMuchWork(Exception):
    pass


def problems_in(arguments: dict[str, Any], schema: Schema, sent_as_text: Collection[str]) -> list[str]:
    """Our own sentences. Of the seller's words, only plain names and numbers stand in them."""
    fields = schema.get("properties", {})
    read = {
        name: _as_read(value, fields.get(name, {})) if name in sent_as_text else value
        for name, value in arguments.items()
        if value is not None or name not in sent_as_text
    }
    problems = list(_slips(read, fields))
    _steps.set(0)
    with suppress(_TooMuchWork):
        for error in islice(_bounded_validator()(schema).iter_errors(read), MAX_PROBLEMS):
            problems += _explain(error)
    return list(dict.fromkeys(problems))[:MAX_PROBLEMS]


@cache
def _bounded_validator() -> Any:
    """A class. Making it takes far longer than a check does."""
    keywords: dict[str, Any] = {**Draft202012Validator.VALIDATORS, "pattern": _pattern}
    extend: Any = validators.extend
    return extend(Draft202012Validator, {name: _counted(name, keyword) for name, keyword in keywords.items()})


def _counted(name: str, keyword: Keyword) -> Keyword:
    def check(validator: Any, expected: Any, value: Any, within: Any) -> Iterable[ValidationError] | None:
        # A failure prints the value and what was expected, so both count by their size.
        size = sum(len(part) for part in (expected, value) if isinstance(part, list | dict | str))
        _steps.set(_steps.get() + (STEPS_FOR_A_PATTERN if name == "pattern" else 1 + size // 20))
        if _steps.get() > MAX_STEPS:
            raise _TooMuchWork
        return keyword(validator, expected, value, within)

    return check


def _pattern(_: Any, pattern: str, value: Any, __: Any) -> Iterator[ValidationError]:
    """With Rust's engine, whose time is linear. It cannot compile look-arounds, so those pass."""
    repeats = math.prod(max(int(count), 1) for count in re.findall(r"([0-9]+),?\}", pattern))
    if isinstance(value, str) and len(value) <= MAX_MATCHED_CHARS and repeats <= MAX_REPEATS:
        with suppress(SchemaError):
            matcher = SchemaValidator(core_schema.str_schema(pattern=pattern, regex_engine="rust-regex"))
            if not matcher.isinstance_python(value):
                yield ValidationError("does not match")


def _as_read(value: Any, field: Schema) -> Any:
    """In a path, a query or a form, 3 and "3" are the same, and so are one item and a list of it."""
    kind = field.get("type", [name for part in field.get("anyOf", ()) if isinstance(name := part.get("type"), str)])
    kinds = kind if isinstance(kind, list) else [kind]
    if "array" in kinds and (isinstance(value, list) or "string" not in kinds):
        return [_as_read(item, field.get("items", {})) for item in (value if isinstance(value, list) else [value])]
    if "string" in kinds:
        return json.dumps(value) if isinstance(value, int | float) else value
    if kinds and isinstance(value, str):
        with suppress(ValueError):
            return parse_json(value)
    return value


def _slips(arguments: dict[str, Any], fields: Schema) -> Iterator[str]:
    """A seller ignores a misspelt option, and charges for the default."""
    absent = [name for name in fields if name not in arguments and is_identifier(name)][:MAX_COMPARED_NAMES]
    for name in [name for name in arguments if name not in fields and is_identifier(name)][:MAX_COMPARED_NAMES]:
        for meant in difflib.get_close_matches(name, absent, n=1, cutoff=0.8):
            yield f"arguments has {name} where {meant} is meant"


def _explain(error: ValidationError) -> list[str]:
    where = ".".join(["arguments", *(_plain(str(step)) for step in error.absolute_path)])
    expected: Any = error.validator_value
    given: Any = error.instance
    if error.validator == "required":
        return [f"{where}.{_plain(name)} is required" for name in expected if name not in given]
    operands = expected if isinstance(expected, list) else [expected]
    is_plain = len(operands) <= 12 and all(
        isinstance(item, int | float | None) or is_identifier(item) for item in operands
    )
    listed = (" or " if error.validator == "type" else ", ").join(str(item) for item in operands if item is not None)
    requirement = _REQUIREMENTS.get(str(error.validator), "fits none of the forms that the schema lists")
    return [f"{where} {requirement.format(listed if is_plain else 'the values in its schema')}"]


def _plain(name: str) -> str:
    return name if is_identifier(name) else "(a field)"
