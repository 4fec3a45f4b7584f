"""Reads a reply's body within a limit, which also holds after decompression."""

import zlib
from collections.abc import AsyncIterable, Awaitable, Callable, Iterator
from dataclasses import dataclass, replace

from pairwarden.errors import ReplyLost
from pairwarden.http.reply import Overflow, Reply

MAX_REPLY_BYTES = 2 * 1024 * 1024  # the most that is ever held in memory

_INFLATED_AT_ONCE = 256 * 1024
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


@dataclass(frozen=True)
class Download:
    """For a request whose reply may be the goods, which can be large and slow to come."""

    max_bytes: int
    overflow: Callable[[Reply], Overflow]
    on_head: Callable[[Reply], Awaitable[None]] | None = None  # told the status and headers before the body is read
    on_reply: Callable[[Reply], None] | None = None  # given a success, with its body


async def read_body(
    head: Reply, chunks: AsyncIterable[bytes], download: Download | None, on_progress: Callable[[], None]
) -> Reply:
    """`head` with its body. Only a success overflows; when goods were asked for, a long error is cut short."""
    goods = download if head.ok else None
    limit = goods.max_bytes if goods else MAX_REPLY_BYTES
    inflater = _Inflater(head.headers.get("content-encoding", ""))
    if goods and not inflater.is_active and (announced := head.announced_bytes or 0) > limit:
        raise _too_large(head, limit, announced)
    held, size, received, overflow = bytearray(), 0, 0, None
    async for chunk in chunks:
        received += len(chunk)
        for data in inflater.feed(chunk):
            size += len(data)
            if size > limit and download and not goods:
                return replace(head, body=bytes(held))
            if size > limit:
                raise _too_large(head, limit)
            if overflow is None and goods and size > MAX_REPLY_BYTES:
                overflow = goods.overflow(head)
                await overflow.write(bytes(held))
                held.clear()
            if overflow is None:
                held += data
            else:
                await overflow.write(data)
        if received > 2 * limit + 1024:  # compressed bytes that inflate to nothing
            raise _too_large(head, limit)
        on_progress()
    if inflater.is_cut_short:
        raise zlib.error("the compressed body ends early")
    reply = replace(head, body=bytes(held), overflow=overflow)
    if goods and goods.on_reply:
        goods.on_reply(reply)
    return reply


class _Inflater:
    """httpx would inflate without any bound. A body that only claims to be compressed passes as it is."""

    def __init__(self, content_encoding: str) -> None:
        self.is_active = content_encoding.strip().lower() in ("gzip", "x-gzip", "deflate")
        self._stream: zlib._Decompress | None = None

    @property
    def is_cut_short(self) -> bool:
        return self._stream is not None and not self._stream.eof

    def feed(self, data: bytes) -> Iterator[bytes]:
        if data and self._stream is None and data[:1] not in (b"\x1f", b"\x78"):
            self.is_active = False
        if not self.is_active:
            yield data
            return
        while data or self.is_cut_short:
            if self._stream is None or self._stream.eof:
                if not (data := data.lstrip(b"\0")):  # padding may follow a member
                    return
                self._stream = zlib.decompressobj(_GZIP_OR_ZLIB)
            inflated = self._stream.decompress(data, _INFLATED_AT_ONCE)
            data = self._stream.unused_data if self._stream.eof else self._stream.unconsumed_tail
            if not (inflated or data):
                return
            yield inflated


def _too_large(head: Reply, limit: int, size: int | None = None) -> ReplyLost:
    message = f"{head.service} sent more than {limit} bytes."
    return ReplyLost("REPLY_TOO_LARGE", message, details={"limit_bytes": limit, "bytes": size})
