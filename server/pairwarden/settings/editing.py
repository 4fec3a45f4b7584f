"""Changes config.toml in place, keeping the owner's comments and layout."""

from collections.abc import Mapping, MutableMapping
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from pairwarden.files import write_private
from pairwarden.settings.config_text import parse_config
from pairwarden.settings.installation import Installation
from pairwarden.settings.loading import broken_settings, read_config_text


def edit_config(installation: Installation, changes: Mapping[str, Any], *, template: str = "") -> None:
    """Merges tables into the file, as in `{"limits": {"daily": "10"}}`. None removes a key or a table.

    An empty or missing file starts as `template`. The result is checked before it is written, all or
    nothing: a change that would break the settings raises NOT_CONFIGURED and leaves the file as it was.
    """
    path = installation.config_file
    text, _ = read_config_text(path)
    try:
        document = tomlkit.parse(text if text.strip() else template)
        _merge(document, changes)
        content = document.as_string().encode()
        _, tables = parse_config(content)
    except (TOMLKitError, ValueError) as error:
        raise broken_settings(str(path), f"it cannot be changed ({type(error).__name__}); edit it by hand") from None
    installation.settings_with(tables)
    try:
        write_private(path.resolve(), content)  # a link into a dotfiles repository stays a link
    except OSError as error:
        raise broken_settings(str(path), f"it cannot be written ({error.strerror})") from None


def _merge(table: MutableMapping[str, Any], changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        if value is None:
            table.pop(key, None)
        elif not isinstance(value, Mapping):
            _set(table, key, list(value) if isinstance(value, tuple) else value)
        elif isinstance(table.get(key), Mapping):
            _merge(table[key], value)
        else:
            fresh: dict[str, Any] = {}
            _merge(fresh, value)
            if fresh:
                table[key] = fresh


def _set(table: MutableMapping[str, Any], key: str, value: Any) -> None:
    if key not in table or table[key] != value:  # an equal value keeps the owner's spelling
        table[key] = value
