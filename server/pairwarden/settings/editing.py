"""Changes config.toml in place, keeping the owner's comments and layout."""

from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Comment, Item, Null, Table, Whitespace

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
        # tomlkit garbles a new [table] below keys written as `limits.daily = ...`.
        merge(document, changes, inline=any(key and key.is_dotted() for key, _ in document.body))
        content = document.as_string().encode()
        _, tables = parse_config(content)
    except (TOMLKitError, ValueError) as error:
        raise broken_settings(str(path), f"it cannot be changed ({type(error).__name__}); edit it by hand") from None
    installation.settings_with(tables)
    try:
        write_private(path.resolve(), content)  # a link into a dotfiles repository stays a link
    except OSError as error:
        raise broken_settings(str(path), f"it cannot be written ({error.strerror})") from None


def merge(table: MutableMapping[str, Any], changes: Mapping[str, Any], *, inline: bool = False) -> None:
    """A table that loses its last key goes too."""
    for key, value in changes.items():
        if value is None:
            table.pop(key, None)
        elif not isinstance(value, Mapping):
            _set(table, key, list(value) if isinstance(value, tuple) else value)
        elif isinstance(table.get(key), Mapping):
            with _before_closing_comment(table[key]):
                merge(table[key], value, inline=inline)
            if value and not table[key] and not _has_comment(table[key]):
                del table[key]
        else:
            fresh: dict[str, Any] = tomlkit.inline_table() if inline else {}
            merge(fresh, value, inline=inline)
            if fresh:
                table[key] = fresh


def _set(table: MutableMapping[str, Any], key: str, value: Any) -> None:
    if key not in table or table[key] != value:  # an equal value keeps the owner's spelling
        table[key] = value


def _has_comment(table: Any) -> bool:
    return isinstance(table, Item) and ("#" in table.as_string() or bool(table.trivia.comment))


@contextmanager
def _before_closing_comment(table: Any) -> Iterator[None]:
    """A comment that follows a blank line at a table's end is about the next table. New keys go before it."""
    body = _last_lines(table) if isinstance(table, Table) else []
    start = len(body)
    while start and isinstance(body[start - 1][1], Comment | Whitespace):
        start -= 1
    start = next((place for place in range(start, len(body)) if isinstance(body[place][1], Whitespace)), len(body))
    closing = body[start:]
    del body[start:]
    yield
    if closing:
        body = _last_lines(table)
        while body and isinstance(body[-1][1], Whitespace | Null):
            body.pop()
        body.extend(closing)


def _last_lines(table: Table) -> list[Any]:
    body = table.value.body
    last = next((item for _, item in reversed(body) if not isinstance(item, Null)), None)
    return _last_lines(last) if isinstance(last, Table) else body
