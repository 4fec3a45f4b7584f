"""Finds the files in a JSON text: each data URL, and each string of base64 that starts as a known format does."""

import base64
import re
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from typing import IO

from pairwarden.http.media import media_type_of

LEAST_CHARS = 512
MAX_EMBEDDED = 10

_BLOCK_BYTES = 256 * 1024
_OVERLAP = 256  # longer than any opening
_STARTS = {
    rb"iVBORw0KGgo": "image/png",
    rb"\\?/9j\\?/": "image/jpeg",
    rb"R0lGOD": "image/gif",
    rb"UklGR": "application/octet-stream",  # RIFF: WebP, which is known by its bytes, or WAV
    rb"JVBERi0": "application/pdf",
    rb"UEsDB": "application/zip",
    rb"SUQz": "audio/mpeg",
    rb"T2dnUw": "audio/ogg",
    rb"AAAA.GZ0eXB": "video/mp4",
}
# No closing quote is followed by any of these, so one that is not escaped opens a string.
_OPENING = re.compile(
    rb'"(?=[diRUJSTA/\\])(?<!\\")(?:data:([\w.+/\\-]{1,100})(?:;[\w=.-]{1,40})?;base64,|(?=%b))' % b"|".join(_STARTS)
)
_BASE64 = re.compile(rb"(?:[A-Za-z0-9+/=]++|\\[/nr]|\\u00(?:2[BbFf]|3[Dd]))*+")
_ESCAPES = {rb"\n": b"", rb"\r": b"", rb"\/": b"/"} | {
    b"\\u00" + code: bytes.fromhex(code.decode()) for code in (b"2B", b"2b", b"2F", b"2f", b"3D", b"3d")
}
_LONGEST_ESCAPE = 6


@dataclass(frozen=True)
class Embedded:
    """Places in the text."""

    media_type: str
    opens_at: int  # its quote
    start: int
    end: int  # the closing quote


def embedded_in(source: IO[bytes]) -> list[Embedded]:
    found: list[Embedded] = []
    position = 0
    while len(found) < MAX_EMBEDDED and len(block := _read(source, position)) > LEAST_CHARS:
        is_last, skip_to = len(block) < _BLOCK_BYTES, 0
        for opening in _openings(block, len(block) if is_last else len(block) - _OVERLAP):
            start = position + opening.end()
            if (end := _end_of_base64(source, start)) is not None and end - start >= LEAST_CHARS:
                found.append(Embedded(_media_type(opening), position + opening.start(), start, end))
                skip_to = end
                break
        if is_last and not skip_to:
            break
        position = skip_to or position + len(block) - _OVERLAP - 1  # one back, to see whether a quote is escaped
    return found


def around(source: IO[bytes], found: list[Embedded], most: int) -> list[bytes] | None:
    """The text before, between and after them, without their quotes. None if that is more than `most` bytes."""
    starts, ends = [0, *(each.end + 1 for each in found)], [*(each.opens_at for each in found), source.seek(0, 2)]
    if sum(ends) - sum(starts) > most:
        return None
    return [_read(source, start, end - start) for start, end in zip(starts, ends, strict=True)]


async def decoded(text: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """Raises ValueError unless it is base64."""
    left = b""
    async for chunk in text:
        data = left + chunk
        for escape, plain in _ESCAPES.items() if b"\\" in data else ():
            data = data.replace(escape, plain)
        whole = len(data.partition(b"\\")[0]) // 4 * 4  # an escape may go on in the next chunk
        left = data[whole:]
        yield base64.b64decode(data[:whole], validate=True)
    yield base64.b64decode(left + b"=" * (-len(left) % 4), validate=True)


def _openings(block: bytes, before: int) -> Iterator[re.Match[bytes]]:
    """Those whose string is not over within a few characters."""
    for opening in _OPENING.finditer(block):
        if opening.start() >= before:
            return
        if b'"' not in block[opening.end() : opening.end() + LEAST_CHARS]:
            yield opening


def _end_of_base64(source: IO[bytes], position: int) -> int | None:
    size = 2 * LEAST_CHARS
    while run := _BASE64.match(block := _read(source, position, size)):
        position, size = position + run.end(), min(2 * size, _BLOCK_BYTES)
        if block[run.end() : run.end() + 1] == b'"':
            return position
        if not run.end() or len(block) - run.end() >= _LONGEST_ESCAPE:
            break
    return None


def _media_type(opening: re.Match[bytes]) -> str:
    if opening[1]:
        return media_type_of(opening[1].replace(b"\\", b"").decode())
    text = opening.string[opening.end() : opening.end() + 16]
    if text.startswith(b"UklGR") and b"XQVZF" in text:
        return "audio/wav"
    return next(media_type for start, media_type in _STARTS.items() if re.match(start, text))


def _read(source: IO[bytes], start: int, size: int = _BLOCK_BYTES) -> bytes:
    source.seek(start)
    return source.read(size)
