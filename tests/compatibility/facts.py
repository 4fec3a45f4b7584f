"""Turns values into one-line facts."""

import json

from pydantic_core import to_jsonable_python

# Below these keys the names are a seller's or the caller's, and not ours.
OPAQUE = {"result", "input", "example_input", "input_schema", "arguments"}

# Programs branch on these fields, so each value that is seen is a fact too. `step` is only a label for people.
ENUMERATED = {
    *("state", "money", "charged", "status", "retry", "code", "cause_code", "enforced_by", "kind", "source", "type"),
    *("rail", "currency", "chain", "protocol", "execution_mode", "purpose", "check", "event"),
    *("mode", "known_from", "origin", "custody", "dialect", "integration_status", "payment_rail", "problem_code"),
    *("role", "rule", "period", "per"),
}


def shape(value, path):
    """Each field's path, its type unless it is null, and its value if that is one of a fixed few."""
    name = path.rpartition(".")[2]
    yield path
    if value is not None:
        yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"
    if isinstance(value, str) and value and name in ENUMERATED:
        yield f"{path} = {value}"
    elif isinstance(value, list):
        for item in value:
            yield from shape(item, f"{path}[]")
    elif isinstance(value, dict) and name not in OPAQUE:
        for key, item in value.items():
            yield from shape(item, f"{path}.{key}")


def literal(value):
    """As JSON, so that a tuple may become a list. A function gives its name, since its repr holds an address."""
    if isinstance(value, set | frozenset):
        value = sorted(value)
    return json.dumps(to_jsonable_python(value, fallback=lambda other: other.__name__), sort_keys=True)
