"""What a call or an order delivered, as a purchase keeps it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from enum import Enum
from typing import Any

from pairwarden.results.files import FileReference


class _Absent(Enum):
    RESULT = "no result"  # null is a result like any other


@dataclass(frozen=True, kw_only=True)
class Outcome:
    http_status: int | None = None
    location: str | None = None
    next_step: str | None = None
    handoff: Mapping[str, Any] | None = None  # as it is shown
    result: Any = _Absent.RESULT  # the seller's own JSON or text, if it is small
    file: FileReference | None = None
    external_ref: str | None = None  # the provider's own name for the job
    balance_credits: int | None = None
    warning: str | None = None
    archived: bool | None = None  # a note stands in the place of the result

    @property
    def has_result(self) -> bool:
        return self.result is not _Absent.RESULT

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Outcome":
        return cls(**{**stored, "file": stored.get("file") and FileReference(**stored["file"])})

    def as_dict(self) -> dict[str, Any]:
        known = {field.name: getattr(self, field.name) for field in fields(self)} | {
            "file": self.file and vars(self.file)
        }
        return {
            name: value for name, value in known.items() if (self.has_result if name == "result" else value is not None)
        }
