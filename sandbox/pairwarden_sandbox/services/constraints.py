"""Constraints on arguments, compared as JavaScript does: 1, "1" and true all differ, and 1 equals 1.0."""

from typing import Any, TypeGuard

OPERATORS = ("eq", "max", "min", "in", "not_in")


def is_number(value: object) -> TypeGuard[int | float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_primitive(value: object) -> bool:
    return isinstance(value, str | int | float)


def holds(operator: str, expected: Any, value: object) -> bool:
    match operator:
        case "max":
            return is_number(value) and is_number(expected) and value <= expected
        case "min":
            return is_number(value) and is_number(expected) and value >= expected
        case "in":
            return isinstance(expected, list) and any(holds("eq", item, value) for item in expected)
        case "not_in":
            return not holds("in", expected, value)
    return isinstance(value, bool) == isinstance(expected, bool) and bool(value == expected)
