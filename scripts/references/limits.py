"""Every limit, from `limits.toml`, with the figures that the code has now."""

import importlib
import re
import tomllib
from collections.abc import Iterator
from datetime import timedelta
from functools import reduce
from pathlib import Path

from pairwarden.settings.model import Settings
from scripts.references.markdown import table

SOURCE = Path(__file__).with_suffix(".toml")
# `{http.bodies.MAX_REPLY_BYTES}` is a constant, and `{setting:results.max_bytes}` a default.
FIGURE = re.compile(r"\{(setting:)?([\w.]+)\}")

_SIZES = (("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10))
_TIMES = (("days", 86_400), ("hours", 3600), ("minutes", 60))


def tables() -> Iterator[str]:
    for section in tomllib.loads(SOURCE.read_text(encoding="utf-8"))["section"]:
        yield f"## {section['title']}"
        rows = ([FIGURE.sub(_figure, cell) for cell in row] for row in section["rows"])
        yield table(("What", "Limit", "Past it"), rows)


def _figure(named: re.Match[str]) -> str:
    is_setting, path = named.groups()
    if is_setting:
        name = path.rpartition(".")[2]
        return f"{_written(name.upper(), reduce(getattr, path.split('.'), Settings()))} (`{name}`)"
    module, _, name = path.rpartition(".")
    module = module if module.startswith("pairwarden_") else f"pairwarden.{module}"
    return _written(name, getattr(importlib.import_module(module), name))


def _written(name: str, value: float | timedelta) -> str:
    """The name says the unit."""
    if isinstance(value, timedelta):
        return _written("SECONDS", value.total_seconds())
    if re.search("BYTES|ROOM_ASKED|HELD", name):
        return next((f"{value // size} {unit}" for unit, size in _SIZES if value % size == 0), f"{value:,} bytes")
    if re.search("SECONDS|WAIT$|LEAD", name):
        whole = (f"{value // size:g} {unit}" for unit, size in _TIMES if value % size == 0 and value > size)
        return next(whole, f"{value:g} second{'' if value == 1 else 's'}")
    return f"{int(value):,}{' characters' if 'CHAR' in name else ''}"
