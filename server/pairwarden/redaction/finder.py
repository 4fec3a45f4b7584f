"""The one search for secrets, in text and in streams. Its cost grows with the data, and not with the secrets."""

import base64
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

from pairwarden.redaction.escapes import ASCII_ESCAPES, EVERY_ESCAPE, STRICT, Span, merged, search
from pairwarden.redaction.index import SHORTEST, Index

LONGEST_MATCH = 16 * 1024  # without its escapes. A longer secret is looked for piece by piece

_HEX_KEY = re.compile(r"0x([0-9A-Fa-f]{14,})")
_SHORTEST_CORE = 12
_END_OF_AN_ESCAPE = re.compile(rb"[#\w]{0,8};|[0-9A-Fa-f]{0,4}")
_START_OF_AN_ESCAPE = re.compile(rb"(?:%[0-9A-Fa-f]?|u[0-9A-Fa-f]{0,3}|&[#\w]{0,8})\Z")
# A URL has + for a space, and JSON without its backslashes has letters for control characters.
_ALIKE = bytes.maketrans(b"+\b\f\n\r\t", b" bfnrt")

_BASE64_JSON = re.compile(rb"eyJ[\w+/-]{16,}={0,2}(?:\.[\w-]+){0,2}")
_SHORTEST_CREDENTIAL = 48

_PRINTABLE = bytes(range(0x20, 0x7F))
_CONTINUATION_BYTES = bytes(range(0x80, 0xC0))
_SAMPLES_IN_A_ROW = 10  # which noise hardly ever has of printable bytes
_NEAR = 256  # stretches of text with less between them are searched as one


@dataclass(frozen=True)
class Secret:
    """What a search may see of one. It has several forms if it holds what looks like an escape."""

    needles: frozenset[bytes]
    unprintable: bytes

    @classmethod
    def of(cls, secret: str) -> Self:
        key = _HEX_KEY.fullmatch(secret)
        texts = {key[1], key[1].lower(), key[1].upper()} if key else {secret}
        encoded = {text.encode(errors=errors) for text in texts for errors in ("surrogatepass", "backslashreplace")}
        usual = {level.data for data in encoded for level in ASCII_ESCAPES.levels(data)}
        forms = usual | {level.data for data in encoded for level in EVERY_ESCAPE.levels(data)}
        forms |= {core for form in forms if len(core := _core(form)) >= _SHORTEST_CORE}
        needles = (piece for form in forms if len(form) >= SHORTEST for piece in _pieces(form.translate(_ALIKE)))
        return cls(frozenset(needles), b"".join(usual).translate(None, _PRINTABLE))


class Finder:
    """Knows the secrets that it is given; and pairing tokens and x402 payments by their content, whoever made them."""

    def __init__(self, secrets: Iterable[Secret] = ()) -> None:
        self._index = Index()
        self._shortest = _SHORTEST_CREDENTIAL
        self._is_text = bytearray(byte in _PRINTABLE for byte in range(256))
        self._reader = ASCII_ESCAPES  # enough while every secret is printable ASCII
        for secret in secrets:
            self.add(secret)

    def add(self, secret: Secret) -> None:
        for byte in secret.unprintable:
            self._is_text[byte], self._reader = True, EVERY_ESCAPE
        for needle in secret.needles:
            self._shortest = min(self._shortest, len(needle))
            self._index.add(needle)

    def find(self, data: bytes, *, is_binary: bool = False) -> list[Span]:
        """Where the secrets are, in order and without overlap. `is_binary` only makes it faster on such data."""
        if is_binary:
            stretches = self._stretches_of_text(data)
            return [(at + start, at + end) for at, to in stretches for start, end in self.find(data[at:to])]
        levels = self._reader.levels(data)
        spans = search(levels, self._known_in)
        if (plain := levels[-1].data) is not data and _BASE64_JSON.search(plain):
            return merged(spans + search(STRICT.levels(data), _credentials_in))
        return merged(spans + _credentials_in(data))

    def find_in_text(self, text: str) -> list[Span]:
        """As `find`, counted in characters."""
        data = text.encode(errors="surrogatepass")
        if not (spans := self.find(data)) or len(data) == len(text):
            return spans
        in_text, chars, counted = [], 0, 0
        for start, end in spans:
            first = chars + _characters(data[counted : start + 1]) - 1
            chars, counted = chars + _characters(data[counted:end]), end
            in_text.append((first, chars))
        return merged(in_text)

    def plain_length(self, data: bytes) -> int:
        """What is left of it when its escapes are undone."""
        return len(self._reader.levels(data)[-1].data)

    def _known_in(self, data: bytes) -> list[Span]:
        return self._index.find(data.translate(_ALIKE) if self._reader is EVERY_ESCAPE else data.replace(b"+", b" "))

    def _stretches_of_text(self, data: bytes) -> list[Span]:
        """A secret, however escaped, is an unbroken stretch of text. A sample of the bytes shows where those are."""
        step = max(self._shortest // _SAMPLES_IN_A_ROW, 1)
        sample, row = data[::step].translate(self._is_text) + b"\0", b"\1" * (self._shortest // step)
        stretches: list[Span] = []
        end = 0
        while (start := sample.find(row, end)) >= 0:
            end, at = sample.find(0, start), max((start - 1) * step, 0)
            stretches.append((stretches.pop()[0] if stretches and at < stretches[-1][1] + _NEAR else at, end * step))
        return stretches


def _credentials_in(data: bytes) -> list[Span]:
    return [found.span() for found in _BASE64_JSON.finditer(data) if _is_credential(found[0])]


def _is_credential(token: bytes) -> bool:
    """Other tokens stay: one may be the very thing that was bought."""
    for part in token.split(b".")[:2]:
        digits = part.rstrip(b"=")
        content = base64.urlsafe_b64decode(digits[: len(digits) // 4 * 4])
        is_signed = b'"signature"' in content or (b'"payload"' in content and b'"transaction"' in content)
        if b'"agent-pairing-session"' in content or (b'"x402Version"' in content and is_signed):
            return True
    return False


def _core(form: bytes) -> bytes:
    """Without the ends that a neighbour could make part of an escape, as `100%` would of `2F...`."""
    head, tail = _END_OF_AN_ESCAPE.match(form), _START_OF_AN_ESCAPE.search(form, len(form) - 10)
    return form[head.end() if head else 0 : tail.start() if tail else None]


def _pieces(form: bytes) -> Iterator[bytes]:
    """They overlap, and so get one mask."""
    for start in range(0, len(form) - LONGEST_MATCH, LONGEST_MATCH - 1):
        yield form[start : start + LONGEST_MATCH]
    yield form[-LONGEST_MATCH:]


def _characters(data: bytes) -> int:
    return len(data.translate(None, _CONTINUATION_BYTES))
