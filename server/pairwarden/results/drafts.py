"""A result on its way to the disk. It is redacted, hashed and indexed in the one pass that writes it."""

import hashlib
from collections import deque
from collections.abc import Callable
from typing import IO, Any

import anyio

from pairwarden.context import AgentContext
from pairwarden.http.media import charset_of, media_type_of
from pairwarden.results import kinds, room
from pairwarden.results.files import StoredFile
from pairwarden.results.outline import outline_of
from pairwarden.results.storage import CHUNK_BYTES, disk_faults
from pairwarden.results.stream_redactor import StreamRedactor
from pairwarden.results.text_index import Indexer
from pairwarden.text import new_id

_START_BYTES = 1024
_MAX_BLOCKS = 4  # that wait for the disk
_MAX_BLOCKS_WITHOUT_ROOM = 128  # a seller would not wait for the owner to make room, so the download goes on in memory


class Draft:
    def __init__(
        self,
        context: AgentContext,
        file: IO[bytes],
        content_type: str | None,
        *,
        needs_outline: bool = False,
        waits_for_room: bool = False,
    ) -> None:
        self._room_deadline = anyio.current_time() + (room.ROOM_WAIT_SECONDS if waits_for_room else 0)
        self._context = context
        self.file = file
        self.outline: Any = None
        self._content_type = content_type
        self.media_type = media_type_of(content_type)
        self._needs_outline = needs_outline
        self._parts: list[bytes] = []
        self._waiting = self.size = 0
        self._hash = hashlib.sha256()
        self._redactor: StreamRedactor | None = None
        self._indexer: Indexer | None = None
        self._blocks: deque[tuple[memoryview, bool]] = deque()
        self._most_blocks = _MAX_BLOCKS
        self._writer_paused: anyio.Event | None = None  # None while no writer runs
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
        await self._wait_for_the_disk(until=lambda: False)
        if self._needs_outline:
            with disk_faults():
                self.outline = await anyio.to_thread.run_sync(outline_of, self.file)

    def record(self, *, paid: bool, redacted: bool) -> StoredFile:
        return StoredFile(
            id=new_id("file"),
            agent=self._context.name,
            media_type=self.media_type,
            size=self.size,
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
        await self._wait_for_the_disk(until=lambda: len(self._blocks) < self._most_blocks)
        self._blocks.append((clean, last))
        if self._writer_paused is None:
            self._writer_paused = anyio.Event()
            self._context.in_background(self._keep_writing)

    async def _keep_writing(self) -> None:
        while self._blocks and self._failure is None:
            try:
                await anyio.to_thread.run_sync(self._write_blocks)
            except Exception as error:  # noqa: BLE001 - raised again to the caller that waits
                if room.is_lack_of_room(error) and anyio.current_time() < self._room_deadline:
                    await self._wait_for_room()
                else:
                    self._failure = error
        self._wake_the_caller(None)

    async def _wait_for_room(self) -> None:
        is_news, self._most_blocks = self._most_blocks == _MAX_BLOCKS, _MAX_BLOCKS_WITHOUT_ROOM
        self._wake_the_caller(anyio.Event())
        if is_news:
            await room.tell_the_owner(self._context)
        await anyio.sleep(room.ROOM_POLL_SECONDS)

    def _wake_the_caller(self, next_pause: anyio.Event | None) -> None:
        assert self._writer_paused is not None
        self._writer_paused.set()
        self._writer_paused = next_pause

    async def _wait_for_the_disk(self, until: Callable[[], bool]) -> None:
        """Also ends when everything is written."""
        while self._writer_paused is not None and not until():
            await self._writer_paused.wait()
        if self._failure is not None:
            with disk_faults():
                raise self._failure

    def _write_blocks(self) -> None:
        while self._blocks:
            data, last = self._blocks[0]
            self.file.seek(self.size)  # over what a refused write has left; it fails once the draft is discarded
            room.require_room(self._context.store, len(data))
            written = 0
            while written < len(data):
                written += self.file.write(data[written:])
            self._blocks.popleft()
            self._hash.update(data)
            self.size += written
            if self._indexer:
                self._indexer.feed(data, last=last)

    def _begin(self, start: bytes) -> StreamRedactor:
        self.media_type = kinds.image_type(start) or self.media_type
        if kinds.is_binary(self.media_type):
            return StreamRedactor("utf-8", is_binary=True)
        charset, is_text = charset_of(self._content_type, start), kinds.is_text(self.media_type)
        self._indexer = Indexer(charset, declared_text=is_text)
        return StreamRedactor(charset, is_binary=not is_text and b"\0" in start)
