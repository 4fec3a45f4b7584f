"""Constraints on a capability's arguments, as agents-chain and Agent Auth define them.

Values compare as in JavaScript, where both are written: 1, "1" and true all differ, and 1 equals 1.0.
"""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pairwarden.connections.listing import bounded
from pairwarden.connections.replies import is_number, objects_in
from pairwarden.errors import Advice, PairwardenError, ServiceRefusal
from pairwarden.text import is_identifier, quoted

MAX_EXPLAINED = 20

VIOLATED = Advice(
    "after_change",
    "The arguments break the constraints of the grant.",
    "If the user asked for a value in details.violations, do not change it or split it up: tell them the limit, "
    "which only the owner can get widened. If you chose the value, choose one within its constraint.",
)

Rules = Mapping[str, Any]  # by argument name: a bare value, or operators with their operands

_REQUIREMENTS = {
    "max": "must be a number of at most {}",
    "min": "must be a number of at least {}",
    "in": "must be one of {}",
    "not_in": "must be a plain value other than {}",
    "eq": "must be exactly {}",
    "required": "must be given",
}


@dataclass(frozen=True)
class Violation:
    field: str
    constraint: str
    expected: Any
    actual: Any

    @property
    def sentence(self) -> str:
        """Our own words. Of the service's, only plain names and numbers stand in it."""
        operands = self.expected if isinstance(self.expected, list) else [self.expected]
        is_plain = len(operands) <= 8 and all(isinstance(item, int | float) or is_identifier(item) for item in operands)
        expected = quoted(", ".join(map(json.dumps, operands))) if operands and is_plain else "what details give"
        requirement = _REQUIREMENTS.get(self.constraint, "breaks a constraint").format(expected)
        return f"{self.field if is_identifier(self.field) else 'An argument'} {requirement}"

    def as_dict(self) -> dict[str, Any]:
        return bounded(vars(self)) | {"message": self.sentence}


def agents_chain_violations(rules: Rules, arguments: Mapping[str, Any], required: Collection[str]) -> list[Violation]:
    """One a field. An absent argument passes unless it is required, and unknown operators are ignored."""
    found = []
    for field, rule in rules.items():
        if field not in arguments:
            found += [Violation(field, "required", True, None)] if field in required else []
            continue
        value = arguments[field]
        for operator, expected in _operations(rule, ("max", "min", "in", "not_in")):
            if not (_is_primitive(value) and _holds(operator, expected, value)):
                found.append(Violation(field, operator, expected, value))
                break
    return found


def agent_auth_violations(rules: Rules, arguments: Mapping[str, Any]) -> list[Violation]:
    """One for each operator. An absent argument breaks all but `not_in`."""
    return [
        Violation(field, operator, expected, arguments.get(field))
        for field, rule in rules.items()
        for operator, expected in _operations(rule, ("eq", "min", "max", "in", "not_in"))
        if not _holds(operator, expected, arguments.get(field))
    ]


def reported_violations(fields: Mapping[str, Any]) -> list[Violation]:
    """Those in a service's refusal, in either protocol's shape."""
    found = []
    for entry in objects_in(fields.get("structuredViolations")) or objects_in(fields.get("violations")):
        constraint = entry.get("constraint")
        operations = constraint if isinstance(constraint, dict) else {str(constraint): entry.get("expected")}
        for operator, expected in operations.items():
            operator = "eq" if operator == "exact" else operator
            found.append(Violation(str(entry.get("field")), operator, expected, entry.get("actual")))
    return found


def violated(violations: list[Violation], enforced_by: str, **details: Any) -> PairwardenError:
    """`enforced_by` is `owner`, `grant` for one that we knew and so did not send, or `service`."""
    shown = violations[:MAX_EXPLAINED]
    whose = "the owner's constraints" if enforced_by == "owner" else "the constraints of the grant"
    reasons = f": {'; '.join(violation.sentence for violation in shown)}" if shown else ""
    return ServiceRefusal(
        "constraint_violated",
        f"The arguments break {whose}{reasons}.",
        next_step=None
        if shown
        else VIOLATED.next_step.replace("in details.violations", "that details.service_message names"),
        details={**details, "violations": [violation.as_dict() for violation in shown], "enforced_by": enforced_by},
        advice=VIOLATED,
    )


def _operations(rule: object, operators: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    if isinstance(rule, dict):
        yield from ((operator, rule[operator]) for operator in operators if operator in rule)
    elif _is_primitive(rule):
        yield "eq", rule


def _holds(operator: str, expected: Any, value: object) -> bool:
    if operator in ("max", "min"):
        return (
            is_number(value) and is_number(expected) and (value <= expected if operator == "max" else value >= expected)
        )
    if operator == "eq":
        return _same(expected, value)
    is_listed = isinstance(expected, list) and any(_same(item, value) for item in expected)
    return is_listed == (operator == "in")


def _same(expected: object, value: object) -> bool:
    return _is_primitive(value) and isinstance(value, bool) == isinstance(expected, bool) and value == expected


def _is_primitive(value: object) -> bool:
    return isinstance(value, str | int | float)
