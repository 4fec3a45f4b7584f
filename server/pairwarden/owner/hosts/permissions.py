"""A host's rules about us that are kept apart from our entry: what its agent may use unasked, and may not run."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pairwarden.owner.hosts import json_editor
from pairwarden.owner.hosts.config_file import ConfigFile, Outcome, explained
from pairwarden.owner.hosts.syntax import BrokenConfig
from pairwarden.owner.hosts.system import System


@dataclass(frozen=True)
class Rules:
    """Some of the items of a list, or of the members of an object, in a host's JSON settings."""

    locate: Callable[[System], Path]
    section: str
    key: str
    ours: list[str] | dict[str, str]  # in a list, ENTRY stands for the name of our entry

    def is_set(self, entry: str) -> bool:
        with explained(path := self.locate(System.current())):
            present = self._present(ConfigFile(path).text)
        return bool(self._with_ours(present, entry) == present)

    def add(self, entry: str) -> Outcome:
        return self._change(lambda present: self._with_ours(present, entry))

    def remove(self, entry: str) -> Outcome:
        """From a list."""
        return self._change(lambda present: [item for item in present if item not in self._items(entry)])

    def _items(self, entry: str) -> list[str]:
        return [item.replace("ENTRY", entry) for item in self.ours]

    def _with_ours(self, present: Any, entry: str) -> Any:
        if isinstance(self.ours, dict):
            return present | self.ours
        return present + [item for item in self._items(entry) if item not in present]

    def _present(self, text: str) -> Any:
        section = json_editor.load(text).get(self.section) or {}
        present = section.get(self.key) or type(self.ours)() if isinstance(section, dict) else None
        if not isinstance(present, type(self.ours)):
            shape = '{"*": ...}' if isinstance(self.ours, dict) else "[...]"
            fix = f'Write it as "{self.section}": {{"{self.key}": {shape}}}.'
            raise BrokenConfig(f"{self.section}.{self.key} has a shape that no rule can be added to", fix)
        return present

    def _change(self, change: Callable[[Any], Any]) -> Outcome:
        with explained(path := self.locate(System.current())):
            file = ConfigFile(path)
            if (after := change(present := self._present(file.text))) == present:
                return Outcome(changed=False)
            text = json_editor.merge_entry(file.text, self.section, self.key, after)
            return Outcome(changed=True, backup=file.replace(text))


@dataclass(frozen=True)
class OwnFile:
    """A file of ours, in a folder of rules that the host reads."""

    locate: Callable[[System], Path]
    text: Callable[[], str]

    def is_set(self, entry: str) -> bool:
        with explained(path := self.locate(System.current())):
            return ConfigFile(path).text == self.text()

    def add(self, entry: str) -> Outcome:
        if self.is_set(entry):
            return Outcome(changed=False)
        with explained(path := self.locate(System.current())):
            return Outcome(changed=True, backup=ConfigFile(path).replace(self.text()))


Permission = Rules | OwnFile
