"""A kept result as the owner gets it: its bytes, and a name for them."""

from collections.abc import AsyncIterator
from dataclasses import dataclass

from pairwarden.results.files import StoredFile
from pairwarden.results.kinds import saved_extension
from pairwarden.results.originals import as_sent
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
        return cls(saved_extension(file.media_type), file.size, storage.read(file))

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
    if outcome.file is not None:
        storage = Storage(store)
        return await Export.of_file(storage, await storage.find(agent, outcome.file.id))
    media_type, content = as_sent(outcome.result if outcome.has_result else outcome.shown(), outcome.original)

    async def once() -> AsyncIterator[bytes]:
        yield content

    return Export(saved_extension(media_type), len(content), once())
