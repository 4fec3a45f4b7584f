"""Reading config.toml, and each kind of change that a command makes to it. The input is the file."""

import tempfile
import tomllib
import zlib
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from fuzz.support.toml_comments import comments_in, comments_on, value_at
from fuzz.support.words import TOML_PIECES
from pairwarden.errors import PairwardenError
from pairwarden.settings.config_text import parse_config
from pairwarden.settings.editing import edit_config
from pairwarden.settings.installation import Installation

MAX_BYTES = 1024
SEEDS = [
    '# Zoë\'s\n[market]\nurl = "https://m.example" # a\nmachines = [\n  "m1", # b\n]\n\n[limits]\n# c\ndaily = 10\n'
    'monthly = "50"\n\n# d\n[connections.a]\nprotocol = "x402"\nurl = "https://a.example"\n\n'
    '# e\n[keys]\npassphrase = "s3cret"\n',
    'limits.daily = 1.50 # a\nmarket.machines = ["m1"]\nlimits.sellers.a.daily = 1\n# b\n[tools]\n',
    'limits = {daily = "5", sellers = {a = {daily = 1}}} # a\n'
    'connections = {a.protocol = "x402", a.url = "https://a.example"}\n',
    '[limits.sellers.a] # a\r\ndaily = 1\r\n[connections.b]\r\nprotocol = "x402"\r\nurl = "https://b.example"\r\n'
    '# b\r\n[limits]\r\nuntil = 2030-01-01\r\nrepeat_window = "10m"\r\n'
    '[connections.a]\r\nprotocol = "x402"\r\nurl = "https://a.example"',
    '[connections]\na.protocol = "x402"\na.url = "https://a.example"\n# a\n'
    "[limits]\nsellers.a.daily = 1\nmonthly = 5\n",
    '[limits]\ndaily = $5 # a\nmonthly =\u00a0\u201c50\u201d\n[keys]\nows_vault = "~/a"\n',
    '[keys]\npassphrase_file = "C:\\Users\\a"\n',
    b"# Zo\xeb\r[limits]\rdaily = 5\r",
    "[limits]\npurchases_per_hour = 5".encode("utf-16"),
]
WORDS = [
    *TOML_PIECES,
    *("limits", "sellers", "connections", "market", "keys", "a", "b", "daily", "monthly", "limits.", "sellers.a."),
    *("[limits]\n", "[limits.sellers]\n", "[limits.sellers.b]\n", "[connections]\n", "[tools]\n", "[keys]\n", "```\n"),
    *("per_transaction = 2\n", "approval_above = 1 # kept\n", '"1,000"', "-1", "1e9999999999999999999", "9999-12-31"),
    *('"~no-such-user/a"', '"0001-01-01"', '"99999999999999999d"', '"https://[a"', '"${A}"'),
]

_CHANGES: list[dict[str, Any]] = [
    {"limits": {"daily": "7", "per_transaction": 0.1, "monthly": None}},
    {"limits": {"sellers": {"a": {"daily": None}}}},
    {"limits": {"sellers": {"new.seller": {"daily": "3"}}}},
    {"connections": {"a": None}},
    {"connections": {"new": {"protocol": "x402", "allow": ["GET /a"], "url": "https://new.example"}}},
    {"market": {"machines": ["m1", "m2"]}, "keys": {"passphrase": None}, "limits": {"purchases_per_hour": 3}},
]


def check(data: bytes) -> None:
    try:
        text, tables = parse_config(data)
    except ValueError as error:
        assert type(error) is ValueError and str(error).isprintable() and "sys." not in str(error)
        assert _plain(data) is None, "valid TOML was refused"
        return
    assert repr(tables) == repr(_plain(text.encode()))
    assert _plain(data) is None or repr(tables) == repr(_plain(data)), "valid TOML was changed"
    with tempfile.TemporaryDirectory() as folder:
        installation = Installation(Path(folder), {})
        first = zlib.crc32(data) % 2
        for changes in _CHANGES[first::2]:
            installation.config_file.write_bytes(data)
            _check_edit(installation, text, tables, changes)


def _check_edit(installation: Installation, text: str, tables: dict[str, Any], changes: dict[str, Any]) -> None:
    data, expected = installation.config_file.read_bytes(), _merged(tables, changes)
    try:
        edit_config(installation, changes)
    except PairwardenError as error:
        assert installation.config_file.read_bytes() == data
        assert not (_are_settings(installation, tables) and _are_settings(installation, expected)), (changes, error)
        return
    edited = installation.config_file.read_bytes().decode()
    after = tomllib.loads(edited, parse_float=Decimal)
    assert _values(after) == _values(expected), changes
    assert _are_settings(installation, after)
    lost = Counter(comments_in(text)) - Counter(comments_in(edited))
    assert not lost or not lost - Counter(comments_on(text, lambda part: _removed(part, changes))), (changes, lost)


def _removed(tables: Any, changes: Mapping[str, Any]) -> list[Any]:
    """The values that these changes take away. A comment on the same line goes with them."""
    removed = []
    for key, change in changes.items():
        if (old := value_at(tables, key)) is None:
            continue
        if isinstance(change, dict) and isinstance(old, dict):
            removed += _removed(old, change)
        elif isinstance(change, list) and isinstance(old, list):
            removed += [item for place, item in enumerate(old) if change[place : place + 1] != [item]]
        elif change is None or isinstance(change, dict) or isinstance(old, dict | list):
            removed.append(old)
    return removed


def _plain(data: bytes) -> dict[str, Any] | None:
    try:
        return tomllib.loads(data.decode(), parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError):
        return None


def _are_settings(installation: Installation, tables: dict[str, Any]) -> bool:
    try:
        installation.settings_with(tables)
    except PairwardenError as error:
        assert error.code == "NOT_CONFIGURED" and error.message.isprintable(), error.message
        return False
    return True


def _merged(tables: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(tables) if isinstance(tables, dict) else {}
    for key, value in changes.items():
        if not isinstance(value, dict):
            merged[key] = Decimal(repr(value)) if isinstance(value, float) else value
        elif (inner := _merged(merged.get(key), value)) or isinstance(merged.get(key), dict):
            merged[key] = inner
    return {key: value for key, value in merged.items() if value is not None}


def _values(tables: dict[str, Any], path: tuple[str, ...] = ()) -> dict[tuple[str, ...], str]:
    """Each value by its path. An empty table sets nothing."""
    values = {}
    for key, value in tables.items():
        values |= _values(value, (*path, key)) if isinstance(value, dict) else {(*path, key): repr(value)}
    return values
