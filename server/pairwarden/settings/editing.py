"""Changes config.toml in place, keeping the owner's comments and layout."""

import copy
from collections.abc import Mapping, MutableMapping
from decimal import Decimal
from typing import Any

from tomlkit.exceptions import TOMLKitError

from pairwarden.files import write_private
from pairwarden.settings import toml_text
from pairwarden.settings.config_text import parse_config
from pairwarden.settings.installation import Installation
from pairwarden.settings.loading import broken_settings, read_config_text
from pairwarden.settings.toml_text import KeyPath


def edit_config(installation: Installation, changes: Mapping[str, Any], *, template: str = "") -> None:
    """Merges tables into the file, as in `{"limits": {"daily": "10"}}`. None removes a key or a table.

    An empty or missing file starts as `template`. The result is checked before it is written, all or
    nothing: a change that would break the settings raises NOT_CONFIGURED and leaves the file as it was.
    """
    path = installation.config_file
    text, present = read_config_text(path)
    if not text.strip():
        text, present = parse_config(template.encode())
    wanted = copy.deepcopy(present)
    merge(wanted, changes)
    try:
        content = _edited(text, (), present, wanted, changes).encode()
        _, tables = parse_config(content)
        is_as_wanted = _meaning(tables) == _meaning(wanted)
    except (TOMLKitError, ValueError):
        is_as_wanted = False
    if not is_as_wanted:
        raise broken_settings(str(path), "the change cannot be written into it; edit it by hand")
    installation.settings_with(tables)
    try:
        write_private(path.resolve(), content)  # a link into a dotfiles repository stays a link
    except OSError as error:
        raise broken_settings(str(path), f"it cannot be written ({error.strerror})") from None


def merge(table: MutableMapping[str, Any], changes: Mapping[str, Any]) -> None:
    """A table that loses its last key goes too."""
    for key, value in changes.items():
        if value is None:
            table.pop(key, None)
        elif not isinstance(value, Mapping):
            table[key] = list(value) if isinstance(value, tuple) else value
        elif isinstance(table.get(key), Mapping):
            merge(table[key], value)
            if value and not table[key]:
                del table[key]
        else:
            fresh: dict[str, Any] = {}
            merge(fresh, value)
            if fresh:
                table[key] = fresh


def _edited(
    text: str, table: KeyPath, present: Mapping[str, Any], wanted: Mapping[str, Any], changes: Mapping[str, Any]
) -> str:
    for key, change in changes.items():
        path, old, new = (*table, key), present.get(key), wanted.get(key)
        if old == new:  # an equal value keeps the owner's spelling
            continue
        if change is None:
            text = toml_text.remove(text, path)
        elif not isinstance(change, Mapping):
            text = toml_text.set_value(text, path, new)
        elif not isinstance(old, dict):
            text = _edited(toml_text.remove(text, path), path, {}, wanted[key], change)
        else:
            text = _edited(text, path, old, new or {}, change)
            if new is None and not toml_text.is_annotated(text, path):
                text = toml_text.remove(text, path)
    return text


def _meaning(value: Any) -> Any:
    """An empty table sets nothing, and a float is read back as a Decimal."""
    if isinstance(value, dict):
        return {key: kept for key, inner in value.items() if (kept := _meaning(inner)) != {}}
    if isinstance(value, list):
        return [_meaning(item) for item in value]
    return Decimal(repr(value)) if isinstance(value, float) else value
