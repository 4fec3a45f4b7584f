"""Values, written as a path, a query or a body. A file in a body is streamed."""

import base64
import hashlib
import json
import secrets
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import quote, urlencode

from pairwarden.errors import PairwardenError

JSON = "application/json"
FORM = "application/x-www-form-urlencoded"

_IN_HEADER = str.maketrans({'"': "%22", "\r": "%0D", "\n": "%0A", "\\": "%5C"})


class Stream(ABC):
    """Bytes that can be read again and again, and are the same each time."""

    @abstractmethod
    def chunks(self) -> AsyncIterator[bytes]: ...

    async def length(self) -> int:
        return sum([len(chunk) async for chunk in self.chunks()])


class File(Stream):
    name: str
    media_type: str
    sha256: str


@dataclass(frozen=True)
class Base64(Stream):
    file: File

    async def chunks(self) -> AsyncIterator[bytes]:
        left = b""
        async for chunk in self.file.chunks():
            data = left + chunk
            whole = len(data) - len(data) % 3
            left = data[whole:]
            yield base64.b64encode(data[:whole])
        yield base64.b64encode(left)

    async def length(self) -> int:
        return -(-await self.file.length() // 3) * 4


@dataclass(frozen=True)
class _InForm(Stream):
    text: Base64

    async def chunks(self) -> AsyncIterator[bytes]:
        async for chunk in self.text.chunks():
            yield chunk.replace(b"+", b"%2B").replace(b"/", b"%2F").replace(b"=", b"%3D")


@dataclass(frozen=True)
class Part:
    """Of a multipart form."""

    name: str
    value: Any
    content_type: str | None = None


Piece = bytes | Stream


@dataclass(frozen=True)
class Content(Stream):
    """A request's body. Where a value is text, it may also be a `Base64`."""

    content_type: str
    pieces: tuple[Piece, ...]

    @classmethod
    def json(cls, value: Any, content_type: str | None = None) -> Self:
        return cls(content_type or JSON, _json_pieces(value))

    @classmethod
    def text(cls, text: str, content_type: str | None = None) -> Self:
        return cls(content_type or "text/plain; charset=utf-8", (text.encode(errors="replace"),))

    @classmethod
    def form(cls, fields: Iterable[str | tuple[str, Any]]) -> Self:
        """Each is a name and a value, or else pairs that are written already."""
        pieces: list[Piece] = []
        for field in fields:
            pieces += [b"&"] if pieces else []
            if isinstance(field, str):
                pieces.append(field.encode())
            else:
                pieces += [f"{escaped(field[0])}=".encode(), *map(_in_form, _text_pieces(field[1]))]
        return cls(FORM, tuple(pieces))

    @classmethod
    def multipart(cls, parts: list[Part]) -> Self:
        # No value can hold its own hash, and every resend is the same bytes.
        boundary = hashlib.sha256(json.dumps([vars(part) for part in parts], default=_hash_of).encode()).hexdigest()
        pieces: list[Piece] = []
        for part in parts:
            pieces += [f"--{boundary[:40]}\r\n{_headers_of(part)}\r\n\r\n".encode(errors="replace")]
            pieces += [*_text_pieces(part.value), b"\r\n"]
        return cls(f"multipart/form-data; boundary={boundary[:40]}", (*pieces, f"--{boundary[:40]}--\r\n".encode()))

    @property
    def data(self) -> bytes | None:
        """None if it holds a file."""
        known = [piece for piece in self.pieces if isinstance(piece, bytes)]
        return b"".join(known) if len(known) == len(self.pieces) else None

    async def chunks(self) -> AsyncIterator[bytes]:
        for piece in self.pieces:
            if isinstance(piece, bytes):
                yield piece
            else:
                async for chunk in piece.chunks():
                    yield chunk

    async def length(self) -> int:
        return sum([len(piece) if isinstance(piece, bytes) else await piece.length() for piece in self.pieces])


def query_text(fields: Mapping[str, Any]) -> str:
    """A list repeats its name, and a null is left out."""
    pairs = [(name, as_text(item)) for name, value in fields.items() for item in items_of(value)]
    return urlencode(pairs, quote_via=quote, errors="replace")


def items_of(value: Any) -> list[Any]:
    return [item for item in (value if isinstance(value, list) else [value]) if item is not None]


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def escaped(text: str, safe: str = "") -> str:
    return quote(text, safe=safe, errors="replace")


def path_segment(value: str) -> str:
    """An id as exactly one segment of a URL path, whatever it contains."""
    if value in ("", ".", ".."):
        raise PairwardenError("INVALID_ARGUMENTS", f"{value!r} is not a valid id.")
    return quote(value, safe="")


def _json_pieces(value: Any) -> tuple[Piece, ...]:
    streams: list[Stream] = []
    mark = secrets.token_hex(16)

    def stand_in(stream: Stream) -> str:
        streams.append(stream)
        return mark

    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=stand_in)
    first, *rest = text.encode(errors="backslashreplace").split(mark.encode())
    return (first, *(piece for pair in zip(streams, rest, strict=True) for piece in pair))


def _text_pieces(value: Any) -> tuple[Piece, ...]:
    if isinstance(value, Stream):
        return (value,)
    return (value.encode(errors="replace"),) if isinstance(value, str) else _json_pieces(value)


def _in_form(piece: Piece) -> Piece:
    assert isinstance(piece, bytes | Base64)
    return quote(piece, safe="").encode() if isinstance(piece, bytes) else _InForm(piece)


def _headers_of(part: Part) -> str:
    value, content_type = part.value, part.content_type
    lines = [f'Content-Disposition: form-data; name="{part.name.translate(_IN_HEADER)}"']
    if isinstance(value, File):
        lines[0] += f'; filename="{value.name.translate(_IN_HEADER)}"'
        content_type = content_type or value.media_type
    elif isinstance(value, dict | list):
        content_type = content_type or JSON
    return "\r\n".join(lines + ([f"Content-Type: {content_type}"] if content_type else []))


def _hash_of(stream: File | Base64) -> str:
    return stream.sha256 if isinstance(stream, File) else stream.file.sha256
