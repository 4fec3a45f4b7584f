"""A result on its way to the disk. It is redacted, hashed and indexed in the one pass that writes it."""

import hashlib
from collections import deque
from functools import partial
from typing import IO, Any

import anyio

from pairwarden.context import AgentContext
from pairwarden.http.media import charset_of, media_type_of
from pairwarden.results import kinds
from pairwarden.results.files import StoredFile
from pairwarden.results.outline import outline_of
from pairwarden.results.storage import CHUNK_BYTES, disk_faults
from pairwarden.results.stream_redactor import StreamRedactor
from pairwarden.results.text_index import Indexer
from pairwarden.text import new_id

_START_BYTES = 1024
_MAX_BLOCKS = 4  # that wait for the disk


class Draft:
    def __init__(
        self, context: AgentContext, file: IO[bytes], content_type: str | None, *, needs_outline: bool = False
    ) -> None:
        self._context = context
        self.file = file
        self.outline: Any = None
        self._content_type = content_type
        self._media_type = media_type_of(content_type)
        self._needs_outline = needs_outline
        self._parts: list[bytes] = []
        self._waiting = self._size = 0
        self._hash = hashlib.sha256()
        self._redactor: StreamRedactor | None = None
        self._indexer: Indexer | None = None
        self._blocks: deque[tuple[memoryview, bool]] = deque()
        self._written: anyio.Event | None = None
        self._failure: Exception | None = None

    @property
    def redacted(self) -> bool:
        return self._redactor is not None and self._redactor.found_any

    async def write(self, data: bytes) -> None:
        self._parts.append(data)
        self._waiting += len(data)
        if self._waiting >= CHUNK_BYTES:
            await self._flush(last=False)

    async def finish(self) -> None:
        await self._flush(last=True)
        await self._wait_for_the_disk()
        if self._needs_outline:
            with disk_faults():
                self.outline = await anyio.to_thread.run_sync(outline_of, self.file)

    def record(self, *, paid: bool, redacted: bool) -> StoredFile:
        return StoredFile(
            id=new_id("file"),
            agent=self._context.name,
            media_type=self._media_type,
            size=self._size,
            sha256=self._hash.hexdigest(),
            text_index=self._indexer.index if self._indexer else None,
            redacted=redacted,
            paid=paid,
            created_at=self._context.clock(),
        )

    async def _flush(self, *, last: bool) -> None:
        """Blocks are hashed and written in a thread while the next ones arrive."""
        parts, self._parts, self._waiting = self._parts, [], 0
        self._redactor = self._redactor or self._begin(b"".join(part[:_START_BYTES] for part in parts)[:_START_BYTES])
        clean = self._redactor.feed(parts, last=last)  # it holds the interpreter's lock, so a thread would gain nothing
        if len(self._blocks) >= _MAX_BLOCKS or self._failure is not None:
            await self._wait_for_the_disk()
        self._blocks.append((clean, last))
        if self._written is None:
            self._written = anyio.Event()
            self._context.in_background(partial(self._keep_writing, self._written))

    async def _keep_writing(self, written: anyio.Event) -> None:
        try:
            while self._blocks:
                await anyio.to_thread.run_sync(self._write_blocks)
        except Exception as error:  # noqa: BLE001 - raised again to the caller that waits
            self._failure = error
        self._written = None
        written.set()

    async def _wait_for_the_disk(self) -> None:
        if self._written is not None:
            await self._written.wait()
        if self._failure is not None:
            with disk_faults():
                raise self._failure

    def _write_blocks(self) -> None:
        while self._blocks:
            data, last = self._blocks.popleft()
            self._hash.update(data)
            self._size += self.file.write(data)
            if self._indexer:
                self._indexer.feed(data, last=last)

    def _begin(self, start: bytes) -> StreamRedactor:
        self._media_type = kinds.image_type(start) or self._media_type
        if kinds.is_binary(self._media_type):
            return StreamRedactor("utf-8", is_binary=True)
        charset, is_text = charset_of(self._content_type, start), kinds.is_text(self._media_type)
        self._indexer = Indexer(charset, declared_text=is_text)
        return StreamRedactor(charset, is_binary=not is_text and b"\0" in start)
