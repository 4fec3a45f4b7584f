"""What a call or an order delivered, as a purchase keeps it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from enum import Enum
from typing import Any

from pairwarden.results.files import FileReference


class _Absent(Enum):
    RESULT = "no result"  # null is a result like any other


@dataclass(frozen=True, kw_only=True)
class Original:
    """A small result as the seller wrote it, for the owner to save. The model is shown the value that was read."""

    media_type: str
    text: str | None = None  # in UTF-8, these are the seller's bytes. None if writing the value out gives the same


@dataclass(frozen=True, kw_only=True)
class Outcome:
    http_status: int | None = None
    location: str | None = None
    next_step: str | None = None
    handoff: Mapping[str, Any] | None = None  # as it is shown
    result: Any = _Absent.RESULT  # the seller's own JSON or text, if it is small
    original: Original | None = None  # only where `result` alone would be saved with other bytes or another ending
    file: FileReference | None = None
    files: tuple[FileReference, ...] | None = None  # that were taken out of its JSON
    incomplete: bool | None = None  # `file` is the part that arrived
    external_ref: str | None = None  # the provider's own name for the job
    balance_credits: int | None = None
    warning: str | None = None
    archived: bool | None = None  # a note stands in the place of the result

    @property
    def has_result(self) -> bool:
        return self.result is not _Absent.RESULT

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Outcome":
        file = stored.get("file") and FileReference(**stored["file"])
        original = stored.get("original") and Original(**stored["original"])
        files = stored.get("files") and tuple(FileReference(**each) for each in stored["files"])
        return cls(**{**stored, "file": file, "files": files, "original": original})

    def as_dict(self) -> dict[str, Any]:
        """As it is stored."""
        return self.shown() | ({"original": vars(self.original)} if self.original else {})

    def shown(self) -> dict[str, Any]:
        known = {field.name: getattr(self, field.name) for field in fields(self)}
        known |= {"file": self.file and vars(self.file), "original": None}
        known["files"] = self.files and [vars(each) for each in self.files]
        return {
            name: value for name, value in known.items() if (self.has_result if name == "result" else value is not None)
        }
