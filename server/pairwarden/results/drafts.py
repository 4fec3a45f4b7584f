"""A result on its way to the disk. It is redacted, hashed and indexed in the one pass that writes it."""

import hashlib
from typing import IO, Any

import anyio

from pairwarden.context import AgentContext
from pairwarden.http.media import charset_of, media_type_of
from pairwarden.results import kinds
from pairwarden.results.files import StoredFile
from pairwarden.results.outline import outline_of
from pairwarden.results.sieve import Sieve
from pairwarden.results.storage import CHUNK_BYTES, disk_faults
from pairwarden.results.text_index import Indexer
from pairwarden.text import new_id


class Draft:
    def __init__(self, file: IO[bytes], content_type: str | None, *, needs_outline: bool = False) -> None:
        self.file = file
        self.outline: Any = None
        self._content_type = content_type
        self._media_type = media_type_of(content_type)
        self._needs_outline = needs_outline
        self._parts: list[bytes] = []
        self._waiting = self._size = 0
        self._hash = hashlib.sha256()
        self._sieve: Sieve | None = None
        self._indexer: Indexer | None = None

    @property
    def redacted(self) -> bool:
        return self._sieve is not None and self._sieve.found_any

    async def write(self, data: bytes) -> None:
        self._parts.append(data)
        self._waiting += len(data)
        if self._waiting >= CHUNK_BYTES:
            await self._flush(last=False)

    async def finish(self) -> None:
        await self._flush(last=True)
        if self._needs_outline:
            with disk_faults():
                self.outline = await anyio.to_thread.run_sync(outline_of, self.file)

    def record(self, context: AgentContext, *, paid: bool, redacted: bool) -> StoredFile:
        return StoredFile(
            id=new_id("file"),
            agent=context.name,
            media_type=self._media_type,
            size=self._size,
            sha256=self._hash.hexdigest(),
            text_index=self._indexer.index if self._indexer else None,
            redacted=redacted,
            paid=paid,
            created_at=context.clock(),
        )

    async def _flush(self, *, last: bool) -> None:
        parts, self._parts, self._waiting = self._parts, [], 0
        with disk_faults():
            await anyio.to_thread.run_sync(self._process, parts, last)

    def _process(self, parts: list[bytes], last: bool) -> None:
        self._sieve = self._sieve or self._begin(b"".join(part[:32] for part in parts[:32])[:32])
        data = self._sieve.feed(parts, last=last)
        self._hash.update(data)
        self._size += self.file.write(data)
        if self._indexer:
            self._indexer.feed(data, last=last)

    def _begin(self, start: bytes) -> Sieve:
        self._media_type = kinds.image_type(start) or self._media_type
        if kinds.is_binary(self._media_type):
            return Sieve("utf-8", keep_length=True)
        charset, is_text = charset_of(self._content_type, start), kinds.is_text(self._media_type)
        self._indexer = Indexer(charset, declared_text=is_text)
        return Sieve(charset, keep_length=not is_text)
