"""Checks input against a service's contract. It comes before paying, since x402 charges for bad input too."""

import json
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from pairwarden.errors import PairwardenError
from pairwarden.market import wire
from pairwarden.purchases.input_checks.allowance import Allowance, Typos
from pairwarden.purchases.input_checks.patterns import MAX_PATTERN_CHARS, Patterns
from pairwarden.text import is_identifier, quoted, without_none

MAX_FIELDS_SHOWN = 40
MAX_LEVELS = 3
MAX_CHOICES_SHOWN = 50
MAX_PROBLEMS = 10
MAX_VALUE_CHARS = 200

# How alike an unlisted key must be to pass for a typo. For an optional field, `context` is not one for `contents`.
_ALIKE_IF_REQUIRED, _ALIKE_IF_OPTIONAL = 0.8, 0.85
_COMPARED_IN_A_STEP = 100
_FITS: Mapping[str, Callable[[Any], bool]] = {
    "string": lambda value: isinstance(value, str),
    "number": lambda value: type(value) in (int, float),
    "integer": lambda value: type(value) is int or (type(value) is float and value.is_integer()),
    "boolean": lambda value: isinstance(value, bool),
    "object": lambda value: isinstance(value, dict),
    "array": lambda value: isinstance(value, list),
}


def filled_by_us(service_type: str, operation: str) -> tuple[str, ...]:
    return (wire.COMMAND_ID,) if wire.acts_on_device(service_type, operation) else ()


def describe_input(
    contract: wire.Contract, description_chars: int, supplied: Collection[str] = ()
) -> list[dict[str, Any]]:
    fields = [field for field in contract.input_fields if field.key not in supplied]
    return _describe_each(fields, description_chars, MAX_LEVELS)


def _refuse_files(given: Any) -> None:
    """Sent as it stands, the mark of a file would be paid for and mean nothing."""
    if isinstance(given, dict) and "$file" in given:
        message = "$file is for call_capability. The market takes no files. Nothing was ordered."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Give the content as input_fields ask.")
    for part in given.values() if isinstance(given, dict) else given if isinstance(given, list) else ():
        _refuse_files(part)


def check_input(contract: wire.Contract | None, given: Mapping[str, Any], supplied: Collection[str] = ()) -> None:
    """A key that the contract does not list passes, unless it looks like a typo for one that it does."""
    _refuse_files(given)
    if contract is None:
        return
    fields = [field for field in contract.input_fields if field.key not in supplied]
    if problems := list(islice(_Check().problems("input", fields, given, MAX_LEVELS), MAX_PROBLEMS)):
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            f"{'; '.join(problems)}. Nothing was ordered.",
            next_step="Correct input to match details.input_fields, and call again. If you know that the listing is "
            "out of date, add skip_input_check=true; a seller may charge for input that it rejects.",
            details={"input_fields": describe_input(contract, 120, supplied)},
        )


def _describe_each(fields: Sequence[wire.InputField], description_chars: int, levels: int) -> list[dict[str, Any]]:
    return [
        without_none(
            {
                "key": quoted(field.key, 80),
                "type": quoted(_kind(field) if field.integer else field.type, 40),
                "required": field.required,
                "description": quoted(field.description, description_chars),
                "enum": [_shown(choice) for choice in field.enum[:MAX_CHOICES_SHOWN]] if field.enum else None,
                "enum_count": len(field.enum) if field.enum and len(field.enum) > MAX_CHOICES_SHOWN else None,
                "fixed_value": _shown(field.fixed_value),
                "minimum": field.minimum,
                "maximum": field.maximum,
                "pattern": quoted(field.pattern, MAX_PATTERN_CHARS),
                "default": _shown(field.default),
                "example": _shown(field.example),
                "fields": _describe_each(field.fields, description_chars, levels - 1)
                if field.fields and levels > 1
                else None,
            }
        )
        for field in fields[:MAX_FIELDS_SHOWN]
    ]


def _shown(value: Any) -> Any:
    """A seller's value, with its JSON type where it is small enough to pass on as it is."""
    is_small = not isinstance(value, str) and len(json.dumps(value)) <= MAX_VALUE_CHARS
    return value if is_small else quoted(value, MAX_VALUE_CHARS)


class _Check:
    """Of one input. What cannot be checked within the allowance is left to the seller."""

    def __init__(self) -> None:
        self._allowance = Allowance()
        self._patterns = Patterns()
        self._typos = Typos()
        self._texts: dict[int, set[str]] = {}  # of each enum

    def problems(
        self, path: str, fields: Sequence[wire.InputField], given: Mapping[str, Any], levels: int
    ) -> Iterator[str]:
        """A seller's values stay out of these sentences: the details have them."""
        if not self._allowance.take(len(fields)):
            return
        listed = {field.key for field in fields}
        self._allowance.spend(len(given) // 4)
        unlisted = {_bare(key): key for key in given if key not in listed}
        for field in fields:
            name = f"{path}.{field.key}" if is_identifier(field.key) else f"a field of {path}"
            if (value := given.get(field.key)) is not None:
                if fault := self._fault(field, value):
                    yield f"{name} {fault}"
                elif field.fields and levels > 1 and self._allowance.take(len(parts := _items(value)) // 4 + 1):
                    for part in parts:
                        yield from self.problems(name, field.fields, part, levels - 1) if isinstance(part, dict) else ()
            elif is_identifier(field.key) and (typo := self._typo_for(field, unlisted)):
                yield f"{path} has {typo!r} where {name} is meant"
            elif field.required and field.default is None:
                yield f"{name} is required"

    def _fault(self, field: wire.InputField, value: Any) -> str | None:
        if (kind := _kind(field)) in _FITS and not _FITS[kind](value):
            return f"must be of type {kind}"
        if field.fixed_value is not None and not self._is_among(value, [field.fixed_value]):
            return "must be its fixed_value"
        chosen = value if isinstance(value, list) and kind == "array" else [value]
        if field.enum and self._allowance.take(len(chosen)) and not self._are_choices(chosen, field.enum):
            return "must be one of its enum values"
        if _FITS["number"](value):
            if field.minimum is not None and value < field.minimum:
                return f"must be at least {field.minimum}"
            if field.maximum is not None and value > field.maximum:
                return f"must be at most {field.maximum}"
        if isinstance(value, str) and field.pattern and self._patterns.refuses(field.pattern, value):
            return "must match its pattern"
        return None

    def _are_choices(self, chosen: list[Any], choices: list[Any]) -> bool:
        if id(choices) not in self._texts:
            self._texts[id(choices)] = {choice for choice in choices if isinstance(choice, str)}
        texts = self._texts[id(choices)]
        return all((isinstance(value, str) and value in texts) or self._is_among(value, choices) for value in chosen)

    def _is_among(self, value: Any, choices: list[Any]) -> bool:
        """Contracts write their choices as text, also for a field that is a number or a flag."""
        if not self._allowance.take(1 + len(choices) // _COMPARED_IN_A_STEP):
            return True
        text = json.dumps(value)
        self._allowance.spend(len(text) // _COMPARED_IN_A_STEP)
        return value in choices or text in choices

    def _typo_for(self, field: wire.InputField, unlisted: Mapping[str, str]) -> str | None:
        cutoff = _ALIKE_IF_REQUIRED if field.required else _ALIKE_IF_OPTIONAL
        close = self._typos.nearest(_bare(field.key), unlisted, cutoff)
        return None if close is None else unlisted[close]


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _kind(field: wire.InputField) -> str:
    if field.type.endswith("[]"):
        return "array"
    return "integer" if field.integer else field.type[:40].lower()


def _bare(key: str) -> str:
    return re.sub("[-_]", "", key).lower()
