"""Where the bytes are: in a folder beside a SQLite file, or else in the database, where every replica finds them.

A file's record is written before its bytes and deleted after them, so a crash leaves no bytes unaccounted for.
"""

import os
import tempfile
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

import anyio
from sqlalchemy import bindparam, delete, select

from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.files import flush_folder, private_folder
from pairwarden.results import files
from pairwarden.results.files import StoredFile
from pairwarden.results.room import ROOM_WAIT_SECONDS
from pairwarden.store.schema.results_tables import result_chunks, result_files
from pairwarden.store.transaction import Store, Transaction

FOLDER = "results"
CHUNK_BYTES = 1024 * 1024
ABANDONED_SECONDS = ROOM_WAIT_SECONDS + 2 * 3600  # no download lasts this long

_DRAFT = ".draft-"
_CHUNK = select(result_chunks.c.content).where(
    result_chunks.c.file_id == bindparam("file_id"), result_chunks.c.number == bindparam("number")
)
_HAS_CHUNK = _CHUNK.with_only_columns(result_chunks.c.number)


class Storage:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._folder = store.folder and store.folder / FOLDER

    def path(self, file: StoredFile) -> Path | None:
        return self._folder and self._folder / file.name

    async def find(self, agent: str, file_id: str) -> StoredFile:
        """Another agent's file is not found."""
        file = await self._store.read(lambda tx: files.find(tx, agent, file_id))
        if file is None or not await self.is_whole(file):
            raise _gone()
        return file

    def new_draft(self) -> IO[bytes]:
        """It has no buffer, so a write that the disk refused can be tried again."""
        with disk_faults():
            if self._folder is None:
                return tempfile.TemporaryFile(buffering=0)
            folder = private_folder(self._folder)
            return tempfile.NamedTemporaryFile(buffering=0, dir=folder, prefix=_DRAFT, delete=False)

    def discard(self, draft: IO[bytes]) -> None:
        with suppress(OSError):
            draft.close()
        if self._folder is not None:
            with suppress(OSError):
                Path(draft.name).unlink()

    async def put(self, file: StoredFile, draft: IO[bytes]) -> StoredFile:
        """The file; or for a free one that is here already, that one. After a failure it can be tried again."""
        twin = None if file.paid else await self._store.cache(lambda tx: files.renew_twin(tx, file))
        if twin is not None and await self.is_whole(twin):
            return twin
        # The durable commit of its purchase comes later, and so covers these writes too.
        await self._store.write(lambda tx: files.add(tx, file), durable=False)
        with disk_faults():
            if (path := self.path(file)) is not None:
                await anyio.to_thread.run_sync(_settle, draft, path)
                return file
            draft.seek(0)
            for number, content in enumerate(iter(partial(draft.read, CHUNK_BYTES), b"")):
                await self._store.cache(partial(add_chunk, file_id=file.id, number=number, content=content))
        return file

    async def is_whole(self, file: StoredFile) -> bool:
        """The owner may have moved it away, or a crash may have cut it short."""
        if (path := self.path(file)) is None:
            last = {"file_id": file.id, "number": (file.size - 1) // CHUNK_BYTES}
            return await self._store.read(lambda tx: tx.run(_HAS_CHUNK, **last).first() is not None)
        with suppress(OSError):
            return path.stat().st_size == file.size
        return False

    async def read(self, file: StoredFile, start: int = 0, end: int | None = None) -> AsyncIterator[bytes]:
        end = file.size if end is None else min(end, file.size)
        while start < end:
            number, skip = divmod(start, CHUNK_BYTES)
            if not (data := (await self._chunk(file, number))[skip : skip + end - start]):
                raise _gone()
            yield data
            start += len(data)

    async def read_whole(self, file: StoredFile, start: int = 0, end: int | None = None) -> bytes:
        return b"".join([data async for data in self.read(file, start, end)])

    async def remove(self, file: StoredFile) -> None:
        if (path := self.path(file)) is None:
            await self._store.cache(lambda tx: tx.run(delete(result_chunks).where(result_chunks.c.file_id == file.id)))
        else:
            try:
                path.unlink(missing_ok=True)
            except OSError:  # on Windows, while a program has it open: the record stays for another try
                return
        await self._store.cache(lambda tx: tx.run(delete(result_files).where(result_files.c.id == file.id)))

    def remove_abandoned_drafts(self) -> None:
        for draft in self._folder.glob(f"{_DRAFT}*") if self._folder else ():
            with suppress(OSError):
                if draft.stat().st_mtime < time.time() - ABANDONED_SECONDS:
                    draft.unlink()

    async def _chunk(self, file: StoredFile, number: int) -> bytes:
        if (path := self.path(file)) is None:
            return await self._store.read(lambda tx: tx.run(_CHUNK, file_id=file.id, number=number).scalar()) or b""
        with disk_faults():
            return await anyio.to_thread.run_sync(_read_chunk, path, number)


def add_chunk(tx: Transaction, file_id: str, number: int, content: bytes) -> None:
    tx.upsert(result_chunks, [{"file_id": file_id, "number": number, "content": content}])


@contextmanager
def disk_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreUnavailable(
            f"A result's file cannot be written or read ({error.strerror}).",
            next_step="The owner must check that the disk is not full. Then make the same call again.",
        ) from None


def _settle(draft: IO[bytes], path: Path) -> None:
    if not draft.closed:
        draft.flush()
        os.fsync(draft.fileno())
        draft.close()
    Path(draft.name).replace(path)
    flush_folder(path.parent)


def _read_chunk(path: Path, number: int) -> bytes:
    with suppress(FileNotFoundError), path.open("rb") as source:
        source.seek(number * CHUNK_BYTES)
        return source.read(CHUNK_BYTES)
    return b""


def _gone() -> PairwardenError:
    return PairwardenError(
        "NOT_FOUND",
        "There is no such result file, or it has been deleted.",
        next_step="Files are deleted after keep_days, and free ones sooner when quota_bytes is reached. "
        "The owner sets both under [results] in config.toml.",
    )
