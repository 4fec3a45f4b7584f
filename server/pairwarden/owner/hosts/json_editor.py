"""Edits a host's JSON settings by splicing text, in the file's own indentation and line endings.

A JSON library would write the whole file anew, and lose the owner's comments and layout.
"""

import json
import re
from collections.abc import Mapping
from typing import Any

from pairwarden.owner.hosts import jsonc
from pairwarden.owner.hosts.jsonc import Member, Node
from pairwarden.owner.hosts.syntax import BrokenConfig
from pairwarden.settings.toml_text import line_ending

_SPACE = " \t\r\n"
_SPACES_TO_LINE_END = re.compile(r"[ \t]*(?=[\r\n])")


def load(text: str) -> dict[str, Any]:
    settings: dict[str, Any] = _root(_with_root(text)).value
    return settings


def merge_entry(text: str, section: str, name: str, fields: Mapping[str, Any]) -> str:
    text = _with_root(text)
    changes = _changes(text, _root(text), {section: {name: fields}})
    # From the back, so that the positions of the others still hold.
    for start, end, replacement in sorted(changes, reverse=True):
        text = text[:start] + replacement + text[end:]
    return text


def remove_entry(text: str, section: str, name: str) -> str:
    servers = _member(text, _root(text), section)
    entry = servers and _member(text, servers.node, name)
    if servers is None or entry is None:
        return text
    siblings = servers.node.members
    before = _without_blank_end(text[: entry.start])
    after = text[entry.node.end :]
    if entry.comma is not None:
        after = text[entry.node.end : entry.comma] + text[entry.comma + 1 :]
    position = siblings.index(entry)
    lead_in = before[siblings[position - 1].node.end if position else servers.node.start :]
    if "//" in lead_in.rpartition("\n")[2]:
        # What shares our last line must not slide up into the comment above.
        if re.match(r"[ \t]*[\r\n]", after):
            after = after.lstrip(" \t")
        else:
            before = text[: entry.start]
    if entry.comma is None and len(siblings) > 1 and (comma := siblings[-2].comma) is not None:
        before = before[:comma] + before[comma + 1 :]
    if len(siblings) == 1 and len(before) == servers.node.start + 1 and after.lstrip(_SPACE).startswith("}"):
        after = after.lstrip(_SPACE)
    return before + after


def _without_blank_end(text: str) -> str:
    """Spaces that end the last written line stay: they may be part of a comment."""
    end = len(text.rstrip(_SPACE))
    spaces = _SPACES_TO_LINE_END.match(text, end)
    return text[: spaces.end() if spaces else end]


def _with_root(text: str) -> str:
    if not jsonc.TRIVIA.fullmatch(text):
        return text
    newline = line_ending(text)
    return text + (newline if text and not text.endswith("\n") else "") + "{}" + newline


def _root(text: str) -> Node:
    root = jsonc.parse(text)
    if not isinstance(root.value, dict):
        line = jsonc.line_of(text, root.start)
        raise BrokenConfig("the settings are not a JSON object", "Start the file with { and end it with }.", line)
    return root


def _member(text: str, parent: Node, key: str) -> Member | None:
    found = [member for member in parent.members if member.key == key]
    if len(found) > 1:
        line = jsonc.line_of(text, found[1].start)
        raise BrokenConfig(f'"{key}" appears twice, and only one counts', "Merge the two into one.", line)
    return found[0] if found else None


def _changes(text: str, parent: Node, fields: Mapping[str, Any]) -> list[tuple[int, int, str]]:
    """The splices that give an object these fields."""
    changes = []
    missing = {}
    for key, value in fields.items():
        member = _member(text, parent, key)
        if member is None:
            missing[key] = value
        elif isinstance(value, Mapping) and isinstance(member.node.value, dict):
            changes += _changes(text, member.node, value)
        elif isinstance(value, Mapping) and member.node.value is not None:
            line = jsonc.line_of(text, member.start)
            raise BrokenConfig(f'"{key}" is not an object', f'Write it as "{key}": {{ ... }}, or remove it.', line)
        elif member.node.value != value:
            rendered = _render(text, value, _indent_at(text, member.start))
            changes.append((member.node.start, member.node.end, rendered))
    return [*changes, _append(text, parent, missing)] if missing else changes


def _append(text: str, parent: Node, fields: Mapping[str, Any]) -> tuple[int, int, str]:
    newline, outer = line_ending(text), _indent_at(text, parent.start)
    last = parent.members[-1] if parent.members else None
    on_own_line = last is not None and "\n" in text[parent.start : last.start]
    indent = _indent_at(text, last.start) if last and on_own_line else outer + _indent_unit(text)
    added = ",".join(f'{newline}{indent}"{key}": {_render(text, value, indent)}' for key, value in fields.items())

    start = last.end if last else parent.start + 1
    gap = text[start : parent.end - 1]
    comments = _without_blank_end(gap)
    closing = gap[len(comments) :]
    if last is None and "\n" not in closing:
        closing = newline + outer
    if last is not None and last.comma is None:
        return start, parent.end - 1, "," + comments + added + closing
    return start, parent.end - 1, comments + added + ("," if last else "") + closing


def _render(text: str, value: object, indent: str) -> str:
    return json.dumps(value, indent=_indent_unit(text)).replace("\n", line_ending(text) + indent)


def _indent_at(text: str, position: int) -> str:
    line = text[text.rfind("\n", 0, position) + 1 : position]
    return line[: len(line) - len(line.lstrip(" \t"))]


def _indent_unit(text: str) -> str:
    first = re.search(r'^([ \t]+)"', text, re.M)
    return first[1] if first else "  "
