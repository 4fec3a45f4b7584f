"""A kept result as the owner gets it: its bytes, and a name for them."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

from pairwarden.results.files import StoredFile
from pairwarden.results.intake import JSON, json_bytes
from pairwarden.results.kinds import extension
from pairwarden.results.outcome import Outcome
from pairwarden.results.storage import Storage
from pairwarden.store.transaction import Store


@dataclass(frozen=True)
class Export:
    extension: str
    size: int
    content: AsyncIterator[bytes]

    @classmethod
    async def of_file(cls, storage: Storage, file: StoredFile) -> "Export":
        return cls(extension(file.media_type), file.size, storage.read(file))

    def headers(self, name: str) -> dict[str, str]:
        """For a download that no browser shows or runs, whatever the seller put in it. `name` is an id of ours."""
        return {
            "content-type": "application/octet-stream",
            "content-length": str(self.size),
            "content-disposition": f'attachment; filename="{name}.{self.extension}"',
            "content-security-policy": "sandbox; default-src 'none'",
            "x-content-type-options": "nosniff",
            "cache-control": "no-store",
        }


async def export(store: Store, agent: str, outcome: Outcome) -> Export:
    """A file as it came; or else a text as UTF-8, and any other value as JSON."""
    if outcome.file is not None:
        storage = Storage(store)
        return await Export.of_file(storage, await storage.find(agent, outcome.file.id))
    value: Any = outcome.result if outcome.has_result else outcome.as_dict()
    is_text = isinstance(value, str)
    content = value.encode(errors="replace") if is_text else json_bytes(value)

    async def once() -> AsyncIterator[bytes]:
        yield content

    return Export(extension("text/plain" if is_text else JSON), len(content), once())
