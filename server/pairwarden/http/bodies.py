"""Reads a reply's body within a limit, which also holds after decompression."""

from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass, replace

from pairwarden.errors import ReplyLost
from pairwarden.http.decompression import Decompressed
from pairwarden.http.media import UNKNOWN
from pairwarden.http.reply import Overflow, Reply
from pairwarden.http.streams import is_event_stream, until_done

MAX_REPLY_BYTES = 2 * 1024 * 1024  # the most that is ever held in memory


@dataclass(frozen=True)
class Download:
    """For a request whose reply may be the goods, which can be large and slow to come."""

    max_bytes: int
    overflow: Callable[[Reply], Overflow]
    on_head: Callable[[Reply], Awaitable[None]] | None = None  # told the status and headers before the body is read
    on_reply: Callable[[Reply], None] | None = None  # given a success, with its body
    on_part: Callable[[Reply], Awaitable[None]] | None = None  # given a success that broke, with what came of its body


class Body:
    """Of one reply. Only a success overflows; when goods were asked for, a long error is cut short."""

    def __init__(self, head: Reply, download: Download | None) -> None:
        self._head = head
        self._download = download
        self._goods = download if head.ok else None
        self._limit = self._goods.max_bytes if self._goods else MAX_REPLY_BYTES
        self._held = bytearray()
        self._overflow: Overflow | None = None
        self._size = 0

    async def read(self, chunks: AsyncIterator[bytes], on_progress: Callable[[], None]) -> Reply:
        head, goods = self._head, self._goods
        plain = Decompressed(self._counted(chunks, on_progress), head.headers.get("content-encoding", ""))
        if goods and not plain.is_encoded and (announced := head.announced_bytes or 0) > self._limit:
            raise _too_large(head, self._limit, announced)
        async for data in until_done(plain.chunks) if goods and is_event_stream(head.headers) else plain.chunks:
            if plain.left_in and not self._size:
                self._head = replace(head, headers={**head.headers, "content-type": UNKNOWN}, encoding=plain.left_in)
            self._size += len(data)
            if self._size > self._limit:
                if self._download and not goods:
                    break
                raise _too_large(head, self._limit)
            await self._take(data)
        reply = self._so_far()
        if goods and goods.on_reply:
            goods.on_reply(reply)
        return reply

    async def hand_over_part(self) -> None:
        """After `read` has failed."""
        if self._goods and self._goods.on_part and self._size:
            if self._overflow is not None:
                await self._overflow.finish()
            await self._goods.on_part(self._so_far())

    async def _take(self, data: bytes) -> None:
        if self._overflow is None and self._goods and self._size > MAX_REPLY_BYTES:
            self._overflow = self._goods.overflow(self._head)
            await self._overflow.write(bytes(self._held))
            self._held.clear()
        if self._overflow is None:
            self._held += data
        else:
            await self._overflow.write(data)

    async def _counted(self, chunks: AsyncIterator[bytes], on_progress: Callable[[], None]) -> AsyncIterator[bytes]:
        received = 0
        async for chunk in chunks:
            yield chunk
            if (received := received + len(chunk)) > 2 * self._limit + 1024:  # compressed bytes that give nothing
                raise _too_large(self._head, self._limit)
            on_progress()

    def _so_far(self) -> Reply:
        return replace(self._head, body=bytes(self._held), overflow=self._overflow)


def _too_large(head: Reply, limit: int, size: int | None = None) -> ReplyLost:
    message = f"{head.service} sent more than {limit} bytes."
    return ReplyLost("REPLY_TOO_LARGE", message, details={"limit_bytes": limit, "bytes": size})
