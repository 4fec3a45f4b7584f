"""What the JSON and TOML editors have in common."""

from collections.abc import Mapping
from typing import Any, Protocol

MAX_DEPTH = 100


class BrokenConfig(Exception):
    """A host's file cannot be edited safely. The text never quotes the file, which may hold secrets."""

    def __init__(self, problem: str, fix: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.problem = problem
        self.fix = fix
        self.line = line


class Editor(Protocol):
    """Changes one server's entry in a file's text, and no other character."""

    def load(self, text: str) -> dict[str, Any]: ...

    def merge_entry(self, text: str, section: str, name: str, fields: Mapping[str, Any]) -> str:
        """Add the entry, or set these fields in it. Tables merge; any other value is replaced."""

    def remove_entry(self, text: str, section: str, name: str) -> str: ...


def pasting_mistake(rest: str, line: int) -> BrokenConfig | None:
    """Names what a chat window or word processor left behind, given the text from where parsing stopped."""
    if rest.startswith("```"):
        return BrokenConfig("a Markdown fence (```) was pasted in", "Remove the lines with ```.", line)
    if rest.startswith("\r") and not rest.startswith("\r\n"):
        return BrokenConfig("a line ends with CR alone", "Save the file with LF or CRLF line endings.", line)
    if rest[:1] > "~":
        problem = f"the character U+{ord(rest[0]):04X} stands outside a text value"
        return BrokenConfig(problem, "Retype it: word processors put in look-alike quotes and spaces.", line)
    return None
