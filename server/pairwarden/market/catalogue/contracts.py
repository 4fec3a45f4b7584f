"""Checks input against a service's contract. It comes before paying, since x402 charges for bad input too."""

import difflib
from collections.abc import Callable, Collection, Mapping
from typing import Any

from pairwarden.errors import PairwardenError
from pairwarden.market import wire
from pairwarden.text import is_identifier, quoted, without_none

MAX_FIELDS_SHOWN = 40

_FITS: Mapping[str, Callable[[Any], bool]] = {
    "string": lambda value: isinstance(value, str),
    "number": lambda value: type(value) in (int, float),
    "integer": lambda value: type(value) is int or (type(value) is float and value.is_integer()),
    "boolean": lambda value: isinstance(value, bool),
    "object": lambda value: isinstance(value, dict),
    "array": lambda value: isinstance(value, list),
}


def describe_input(contract: wire.Contract, description_chars: int) -> list[dict[str, Any]]:
    return [
        without_none(
            {
                "key": quoted(field.key, 80),
                "type": quoted(field.type, 40),
                "required": field.required,
                "description": quoted(field.description, description_chars),
            }
        )
        for field in contract.input_fields[:MAX_FIELDS_SHOWN]
    ]


def check_input(contract: wire.Contract | None, given: Mapping[str, Any], supplied: Collection[str] = ()) -> None:
    """A key that the contract does not list passes, unless it looks like a slip for one that it does."""
    if contract is None:
        return
    unlisted = set(given) - {field.key for field in contract.input_fields}
    problems = []
    for field in contract.input_fields:
        name = f"input.{field.key}" if is_identifier(field.key) else "a field of input"
        kind = "array" if field.type.endswith("[]") else field.type.lower()
        if given.get(field.key) is not None:
            if kind in _FITS and not _FITS[kind](given[field.key]):
                problems.append(f"{name} must be of type {kind}")
        elif is_identifier(field.key) and (slip := difflib.get_close_matches(field.key, unlisted, n=1, cutoff=0.8)):
            problems.append(f"input has {slip[0]!r} where {name} is meant")
        elif field.required and field.key not in supplied:
            problems.append(f"{name} is required")
    if problems:
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            f"{'; '.join(problems[:10])}. Nothing was ordered.",
            next_step="Correct input to match details.input_fields, and call again.",
            details={"input_fields": describe_input(contract, 120)},
        )
