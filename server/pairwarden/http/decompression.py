"""Undoing a `Content-Encoding`, a little at a time. httpx would do it without any bound."""

import codecs
import sys
import zlib
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any, Protocol

MAX_ENCODINGS = 3

_AT_ONCE = 256 * 1024
_SAMPLE_BYTES = 32
_NO_ENCODING = ("", "identity", "none", "binary", "utf-8", "utf8", "7bit", "8bit")
_ZSTD_WINDOW_LOG = 23  # RFC 9659


class Corrupt(OSError):
    pass


class _Stream(Protocol):
    """One compressed stream, of which a body may hold several in a row."""

    eof: bool
    unused_data: bytes

    def feed(self, data: bytes) -> Iterator[bytes]: ...


class Decompressed:
    """A body's chunks. Once the first has come, `left_in` names an encoding that could not be undone."""

    def __init__(self, chunks: AsyncIterator[bytes], content_encoding: str) -> None:
        names = [name for name in map(str.strip, content_encoding.lower().split(",")) if name not in _NO_ENCODING]
        self.is_encoded = bool(names)
        self.left_in = names[-1] if len(names) > MAX_ENCODINGS else None
        self.chunks = chunks
        for name in () if self.left_in else reversed(names):
            self.chunks = self._undo(name, self.chunks)

    async def _undo(self, name: str, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        start = b""
        while len(start) < _SAMPLE_BYTES and (chunk := await anext(chunks, None)) is not None:
            start += chunk
        if self.left_in or (new_stream := self._choose(name, start)) is None:
            yield start
            async for chunk in chunks:
                yield chunk
            return
        stream, data = new_stream(), start
        while True:
            while data:
                if stream.eof:
                    if not (data := data.lstrip(b"\0")):  # padding may follow a member
                        break
                    stream = new_stream()
                for plain in stream.feed(data):
                    yield plain
                data = stream.unused_data if stream.eof else b""
            if (chunk := await anext(chunks, None)) is None:
                break
            data = chunk
        if not stream.eof:
            raise Corrupt("the compressed body ends early")

    def _choose(self, name: str, start: bytes) -> Callable[[], _Stream] | None:
        """None for a body that only claims to be compressed, or that we cannot decompress."""
        if name in ("gzip", "x-gzip", "deflate") and (start.startswith(b"\x1f\x8b") or _has_zlib_header(start)):
            return lambda: _Zlib(32 + zlib.MAX_WBITS)
        if name in ("gzip", "x-gzip") or not start or (name in _STREAMS and _is_text(start)):
            return None
        if name in _STREAMS:
            try:
                next(_STREAMS[name]().feed(start), None)
            except Corrupt:
                pass
            else:
                return _STREAMS[name]
        self.left_in = name
        return None


class _Zlib:
    def __init__(self, window_bits: int) -> None:
        self._stream = zlib.decompressobj(window_bits)
        self.eof, self.unused_data = False, b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        try:
            while not self._stream.eof and (plain := self._stream.decompress(data, _AT_ONCE)):
                data = self._stream.unconsumed_tail
                yield plain
        except zlib.error as error:
            raise Corrupt(str(error)) from None
        self.eof, self.unused_data = self._stream.eof, self._stream.unused_data


class _Zstd:
    def __init__(self) -> None:
        if sys.version_info >= (3, 14):
            from compression import zstd
        else:
            from backports import zstd
        self._error = zstd.ZstdError
        self._stream = zstd.ZstdDecompressor(options={zstd.DecompressionParameter.window_log_max: _ZSTD_WINDOW_LOG})
        self.eof, self.unused_data = False, b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        try:
            yield self._stream.decompress(data, _AT_ONCE)
            while not (self._stream.eof or self._stream.needs_input):
                yield self._stream.decompress(b"", _AT_ONCE)
        except self._error as error:
            raise Corrupt(str(error)) from None
        self.eof, self.unused_data = self._stream.eof, self._stream.unused_data


class _Brotli:
    def __init__(self) -> None:
        import brotli

        self._error: type[Exception] = brotli.error
        self._stream: Any = brotli.Decompressor()
        self.eof, self.unused_data = False, b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        try:
            while (plain := self._stream.process(data, output_buffer_limit=_AT_ONCE)) or (
                not self._stream.can_accept_more_data()
            ):
                data = b""
                yield plain
        except self._error as error:
            raise Corrupt(str(error)) from None
        self.eof = self._stream.is_finished()


_STREAMS: dict[str, Callable[[], _Stream]] = {"deflate": lambda: _Zlib(-zlib.MAX_WBITS), "zstd": _Zstd, "br": _Brotli}


def _has_zlib_header(start: bytes) -> bool:
    return len(start) > 1 and start[0] & 0x8F == 8 and int.from_bytes(start[:2]) % 31 == 0 and not _is_text(start)


def _is_text(start: bytes) -> bool:
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(start[:512])
    except UnicodeError:
        return False
    return text.translate({9: " ", 10: " ", 13: " ", 0xFEFF: " "}).isprintable()
