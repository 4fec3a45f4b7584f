"""Checks arguments against a route's schema. It comes before paying, since many sellers charge for bad input too.

The work is bounded whatever the schema is. What cannot be checked within the bounds is left to the seller.
"""

import json
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import islice
from typing import Any

from jsonschema import Draft202012Validator, ValidationError, validators

from pairwarden.connections.descriptions.schemas import Schema
from pairwarden.connections.listing import bounded
from pairwarden.errors import PairwardenError
from pairwarden.purchases.input_checks.allowance import Allowance, Typos
from pairwarden.purchases.input_checks.patterns import Patterns
from pairwarden.text import is_identifier, parse_json, without_none

MAX_PROBLEMS = 10

_CHARS_IN_A_STEP = 100
_CHOICES_IN_A_STEP = 20

Keyword = Callable[[Any, Any, Any, Any], Iterable[ValidationError] | None]

# Of the check that is running.
_allowance: ContextVar[Allowance] = ContextVar("allowance")
_patterns: ContextVar[Patterns] = ContextVar("patterns")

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


class Unchecked(str):
    """Stands for a value that is given, and that no rule is applied to."""


class _TooMuchWork(Exception):
    pass


def check_arguments(
    arguments: dict[str, Any], schema: Schema, sent_as_text: Collection[str] = (), example: Any = None
) -> None:
    """`schema` must come from a `SchemaReader`."""
    if problems := problems_in(arguments, schema, sent_as_text):
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            f"{'; '.join(problems)}. Nothing was paid.",
            next_step="Correct the arguments to fit details.arguments, and call again. "
            "If the seller's schema is out of date, call again with skip_input_check.",
            details=bounded(without_none({"arguments": schema, "example": example})),
        )


def problems_in(arguments: dict[str, Any], schema: Schema, sent_as_text: Collection[str]) -> list[str]:
    """Our own sentences. Of the seller's words, only plain names and numbers stand in them."""
    fields = schema.get("properties", {})
    read = {
        name: _as_read(value, fields.get(name, {})) if name in sent_as_text else value
        for name, value in arguments.items()
        if value not in (None, []) or name not in sent_as_text
    }
    problems = list(islice(_slips(read, fields), MAX_PROBLEMS))
    copy_context().run(_add_errors, problems, read, schema)  # so that the compiled patterns go with the check
    return list(dict.fromkeys(problems))[:MAX_PROBLEMS]


def _add_errors(problems: list[str], arguments: dict[str, Any], schema: Schema) -> None:
    _allowance.set(Allowance())
    _patterns.set(Patterns())
    with suppress(_TooMuchWork):
        for error in islice(_bounded_validator()(schema).iter_errors(arguments), MAX_PROBLEMS):
            problems += _explain(error)


@cache
def _bounded_validator() -> Any:
    """A class. Making it takes far longer than a check does."""
    keywords: dict[str, Any] = {**Draft202012Validator.VALIDATORS, "pattern": _pattern, "enum": _enum}
    extend: Any = validators.extend
    return extend(Draft202012Validator, {name: _counted(name, keyword) for name, keyword in keywords.items()})


def _counted(name: str, keyword: Keyword) -> Keyword:
    def check(validator: Any, expected: Any, value: Any, within: Any) -> Iterator[ValidationError]:
        if isinstance(value, Unchecked):
            return
        allowance = _allowance.get()
        if not allowance.take(_steps(name, expected, value)):
            raise _TooMuchWork
        for error in keyword(validator, expected, value, within) or ():
            allowance.spend(2 + len(error.message) // _CHARS_IN_A_STEP)  # it has printed the whole value
            yield error

    return check


def _steps(keyword: str, expected: Any, value: Any) -> int:
    if keyword in ("items", "additionalProperties") and isinstance(value, list | dict):
        return 1 + len(value)
    if keyword in ("properties", "required", "enum"):
        return 1 + len(expected) // _CHOICES_IN_A_STEP
    return len(expected) if keyword == "anyOf" else 1


def _pattern(_: Any, pattern: str, value: Any, __: Any) -> Iterator[ValidationError]:
    if isinstance(value, str) and _patterns.get().refuses(pattern, value):
        yield ValidationError("does not match")


def _enum(_: Any, choices: list[Any], value: Any, __: Any) -> Iterator[ValidationError]:
    """The choices are plain values. JSON tells true from 1, which Python does not."""
    if not any(choice == value and isinstance(choice, bool) == isinstance(value, bool) for choice in choices):
        yield ValidationError("is not listed")


def _as_read(value: Any, field: Schema) -> Any:
    """In a path, a query or a form, 3 and "3" are the same, and so are one item and a list of it."""
    if isinstance(value, Unchecked):
        return value
    if isinstance(value, dict):
        return {name: _as_read(item, field.get("properties", {}).get(name, {})) for name, item in value.items()}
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
    absent, typos = [name for name in fields if name not in arguments and is_identifier(name)], Typos()
    for name in arguments:
        if name not in fields and is_identifier(name) and (meant := typos.nearest(name, absent, 0.8)):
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
