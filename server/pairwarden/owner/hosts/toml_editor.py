"""Edits a host's TOML settings.

tomlkit writes our entry and changes values in place. Adding and removing work on whole statements
instead: tomlkit files a comment under the table above it, so it would move or delete the comment
that introduces the owner's next table.
"""

import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from pairwarden.owner.hosts.syntax import BrokenConfig, line_ending, pasting_mistake

_LOCATION = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)$")
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_MAY_END_A_VALUE = re.compile(r"\]|\}|'''|\"\"\"")


def load(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise BrokenConfig("values are nested too deeply", "Remove the deeply nested value.") from None
    except ValueError as error:
        raise _explain(text, str(error)) from None


def merge_entry(text: str, section: str, name: str, fields: Mapping[str, Any]) -> str:
    change = {section: {name: fields}}
    _check_tables(text, load(text), change, ())
    inline = any(path[:1] == (section,) and inline for _, path, inline in _statements(text))
    if inline or name in load(text).get(section, {}):
        return _edit_in_place(text, lambda document: _merge(document, change))
    newline = line_ending(text)
    entry = tomlkit.dumps(change).replace("\n", newline)
    if not text:
        return entry
    return text + newline + (entry if text.endswith("\n") else newline + entry.removesuffix(newline))


def remove_entry(text: str, section: str, name: str) -> str:
    kept: list[str] = []
    for statement, path, _ in _statements(text):
        if path[:2] != (section, name):
            kept.append(statement)
        elif statement.lstrip().startswith("[") and kept and not kept[-1].strip():
            kept.pop()  # the blank line that set our table apart
    text = "".join(kept) if text.endswith("\n") else re.sub(r"\r?\n\Z", "", "".join(kept))
    if name in load(text).get(section, {}):  # it shares an inline table with other servers
        return _edit_in_place(text, lambda document: document[section].pop(name))
    return text


def _explain(text: str, complaint: str) -> BrokenConfig:
    line = text.rstrip().count("\n") + 1
    if (location := _LOCATION.search(complaint)) and location[1]:
        line, column = int(location[1]), int(location[2])
        if mistake := pasting_mistake(text.split("\n", line - 1)[-1][column - 1 :], line):
            return mistake
    reason = _LOCATION.sub("", complaint)
    fix = "Correct that line."
    if re.search("Unescaped|hex value", reason):
        fix = r"Put a Windows path in single quotes, as in 'C:\Users'."
    return BrokenConfig(f"this is not valid TOML ({reason})", fix, line)


def _statements(text: str) -> Iterator[tuple[str, tuple[str, ...], bool]]:
    """Each header, assignment, comment or blank line of valid TOML.

    With it come the keys that lead to it, and whether it assigns an inline table at the top level.
    """
    table: tuple[str, ...] = ()
    pending = ""
    for line in _LINE.findall(text):
        continued, pending = bool(pending), pending + line
        if continued and not _MAY_END_A_VALUE.search(line):
            continue
        try:
            path = _key_path(tomllib.loads(pending))
        except tomllib.TOMLDecodeError:
            continue  # a value that goes on in the next line
        if pending.lstrip().startswith("["):
            table = path
            yield pending, table, False
        else:
            inline = not table and bool(re.match(r"[^.=]+=\s*\{", pending))
            yield pending, table + path if path else (), inline
        pending = ""


def _key_path(value: object) -> tuple[str, ...]:
    if isinstance(value, dict) and len(value) == 1:
        [(key, inner)] = value.items()
        return (key, *_key_path(inner))
    return ()


def _check_tables(text: str, present: Mapping[str, Any], change: Mapping[str, Any], keys: tuple[str, ...]) -> None:
    for key, value in change.items():
        if not isinstance(value, Mapping) or key not in present:
            continue
        path = (*keys, key)
        if not isinstance(present[key], dict):
            dotted = ".".join(path)
            raise BrokenConfig(
                f"{dotted} is not a table", f"Write it as [{dotted}], or remove it.", _line_of(text, path)
            )
        _check_tables(text, present[key], value, path)


def _line_of(text: str, keys: tuple[str, ...]) -> int | None:
    line = 1
    for statement, path, _ in _statements(text):
        if path == keys:
            return line
        line += statement.count("\n")
    return None


def _merge(table: MutableMapping[str, Any], fields: Mapping[str, Any]) -> None:
    for key, value in fields.items():
        if isinstance(value, Mapping):
            if key not in table:
                table[key] = tomlkit.inline_table()
            _merge(table[key], value)
        elif table.get(key) != value:
            table[key] = value


def _edit_in_place(text: str, edit: Callable[[Any], object]) -> str:
    # tomlkit ends the lines that it adds with LF.
    all_crlf = 0 < text.count("\r\n") == text.count("\n")
    source = text.replace("\r\n", "\n") if all_crlf else text
    try:
        document = tomlkit.parse(source)
        layout_kept = document.as_string() == source
        edit(document)
    except TOMLKitError:
        layout_kept = False
    if not layout_kept:
        raise BrokenConfig("its layout would not survive the edit", "Remove the Pairwarden entry by hand.")
    edited = document.as_string()
    return edited.replace("\n", "\r\n") if all_crlf else edited
