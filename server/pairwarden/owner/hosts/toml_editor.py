"""Edits a host's TOML settings."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

import tomlkit

from pairwarden.owner.hosts.syntax import MAX_DEPTH, BrokenConfig, pasting_mistake
from pairwarden.settings import toml_text
from pairwarden.settings.toml_text import KeyPath, line_ending
from pairwarden.text import nests_deeper_than

_LOCATION = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)$")


def load(text: str) -> dict[str, Any]:
    try:
        settings = tomllib.loads(text)
        if not nests_deeper_than(settings, MAX_DEPTH):
            repr(settings)  # raises for a number that is too long to be written out, as comparing it would
            return settings
    except RecursionError:
        pass
    except tomllib.TOMLDecodeError as error:
        raise _explain(text, str(error)) from None
    except ValueError:
        raise BrokenConfig("a number has thousands of digits", "Put it in quotes, or remove it.") from None
    raise BrokenConfig("values are nested too deeply", "Remove the deeply nested value.")


def merge_entry(text: str, section: str, name: str, fields: Mapping[str, Any]) -> str:
    settings, change = load(text), {section: {name: fields}}
    if not isinstance(servers := settings.get(section, {}), dict):
        raise _not_a_table(text, (section,))
    if name in servers or any(each.holds((section,)) for each in toml_text.statements(text)):
        return _merge(text, (), settings, change)
    newline = line_ending(text)
    entry = tomlkit.dumps(change).replace("\n", newline)
    if not text:
        return entry
    return text + newline + (entry if text.endswith("\n") else newline + entry.removesuffix(newline))


def remove_entry(text: str, section: str, name: str) -> str:
    return toml_text.remove(text, (section, name))


def _explain(text: str, complaint: str) -> BrokenConfig:
    line = text.rstrip().count("\n") + 1
    if (location := _LOCATION.search(complaint)) and location[1]:
        line, column = int(location[1]), int(location[2])
        if mistake := pasting_mistake(text.split("\n", line - 1)[-1][column - 1 :], line):
            return mistake
    if complaint.startswith(("Cannot", "Duplicate")):  # these would quote the file, which may hold secrets
        return BrokenConfig("this repeats a key or a table", "Keep only one of the two.", line)
    reason = _LOCATION.sub("", complaint)
    fix = "Correct that line."
    if re.search("Unescaped|hex value", reason):
        fix = r"Put a Windows path in single quotes, as in 'C:\Users'."
    return BrokenConfig(f"this is not valid TOML ({reason})", fix, line)


def _merge(text: str, table: KeyPath, present: Mapping[str, Any], fields: Mapping[str, Any]) -> str:
    original = text
    for key, value in fields.items():
        path = (*table, key)
        if not isinstance(value, Mapping):
            text = text if present.get(key) == value else toml_text.set_value(text, path, value)
        elif isinstance(inner := present.get(key, {}), dict):
            text = _merge(text, path, inner, value)
        else:
            raise _not_a_table(original, path)
    return text


def _not_a_table(text: str, path: KeyPath) -> BrokenConfig:
    line, dotted = 1, ".".join(path)
    for statement in toml_text.statements(text):
        if statement.is_within(path) or statement.holds(path):
            break
        line += statement.text.count("\n")
    return BrokenConfig(f"{dotted} is not a table", f"Write it as [{dotted}], or remove it.", line)
