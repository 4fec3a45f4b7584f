"""Typed values that are stored as JSON. Each is a frozen dataclass that checks its fields, also in `replace`."""

from typing import Any, ClassVar

from pydantic import ConfigDict, TypeAdapter

_adapters: dict[type, TypeAdapter[Any]] = {}


class Stored:
    """The base of such a `pydantic.dataclasses.dataclass`."""

    __pydantic_config__: ClassVar[ConfigDict] = ConfigDict(extra="forbid")

    def to_json(self, *, without: set[str] | None = None) -> dict[str, Any]:
        """Defaults are left out."""
        adapter = _adapters.get(kind := type(self)) or _adapters.setdefault(kind, TypeAdapter(kind))
        return dict(adapter.dump_python(self, mode="json", exclude_defaults=True, exclude=without))
