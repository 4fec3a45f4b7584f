"""Undoes JSON, URL and HTML escapes in any mix and nesting, and leads back from what is left to the bytes it came from.

Nobody tells us in which order a service escaped its text, so the order of undoing must not matter. It does not, as long
as no two escapes can overlap. Only JSON's can (`\\\\u0041`), so backslashes are dropped first, and `u0041` counts as an
escape without one. That loses a little, which does no harm: a secret is looked for in the same form.
"""

import html.entities
import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate

MAX_NESTING = 8

Span = tuple[int, int]


@dataclass(frozen=True)
class _Escaping:
    opener: bytes
    pattern: re.Pattern[bytes]  # one group, which begins with the opener: `re` skips quickly to a literal
    meaning: Callable[[bytes], bytes]

    def undo(self, data: bytes) -> bytes:
        return b"".join(self.undo_each(self.pattern.split(data))) if self.opener in data else data

    def undo_each(self, parts: list[bytes]) -> list[bytes]:
        """In place. Every second part is an escape."""
        escapes = parts[1::2]
        meanings = {escape: self.meaning(escape) for escape in set(escapes)}
        parts[1::2] = map(meanings.__getitem__, escapes)
        return parts

    def trace(self, data: bytes, spans: list[Span]) -> list[Span]:
        """From spans of `undo(data)` to spans of `data`. None of them begins or ends within an escape."""
        parts = self.pattern.split(data)
        before = [0, *accumulate(map(len, parts))]
        after = [0, *accumulate(map(len, self.undo_each(parts)))]
        traced = []
        for start, end in spans:
            first, last = bisect_right(after, start) - 1, bisect_left(after, end) - 1
            traced.append(
                (
                    before[first] if first % 2 else before[first] + start - after[first],
                    before[last + 1] if last % 2 else before[last] + end - after[last],
                )
            )
        return traced


class _Backslashes(_Escaping):
    def undo(self, data: bytes) -> bytes:
        """Much JSON is full of them, so they go without the pattern."""
        return self.meaning(data)


def _from_json(escape: bytes) -> bytes:
    return bytes.fromhex(escape.replace(b"u", b"").decode()).decode("utf-16-be").encode()


def _from_strict_json(escape: bytes) -> bytes:
    return _from_json(escape[1:]) if len(escape) > 2 else escape[1:]


def _from_url(escape: bytes) -> bytes:
    return bytes([int(escape[1:], 16)])


def _from_html(escape: bytes) -> bytes:
    text = escape.decode()
    return html.unescape(text).encode() if text[1] == "#" or text[1:] in html.entities.html5 else escape


def _pattern(escape: bytes) -> re.Pattern[bytes]:
    return re.compile(b"(%b)" % escape.replace(b"<hex>", b"[0-9A-Fa-f]"))


_NUMBER = rb"#[0-9]{1,32}+|#[xX]<hex>{1,32}+"
_SURROGATES = rb"[dD][89abAB]<hex>{2}u[dD][c-fC-F]<hex>{2}"

# A run of them belongs to the character that it may escape, so that a mask leaves JSON valid.
_BACKSLASHES = _Backslashes(b"\\", _pattern(rb'\\\\*+["/bfnrtu]?'), lambda data: data.replace(b"\\", b""))
_JSON = _Escaping(b"u", _pattern(rb"u(?:%b|(?![dD][89a-fA-F])<hex>{4})" % _SURROGATES), _from_json)
_ASCII_JSON = _Escaping(b"u", _pattern(rb"u00[0-7]<hex>"), _from_json)
_STRICT_JSON = _Escaping(b"\\", _pattern(rb"\\(?:u00[0-7]<hex>|[\\/])"), _from_strict_json)
_URL = _Escaping(b"%", _pattern(rb"%<hex>{2}"), _from_url)
_ASCII_URL = _Escaping(b"%", _pattern(rb"%[0-7]<hex>"), _from_url)
_HTML = _Escaping(b"&", _pattern(rb"&(?:%b|[A-Za-z][A-Za-z0-9]{1,31}+);" % _NUMBER), _from_html)
_UNCLOSED_HTML = _Escaping(b"&", _pattern(rb"&(?:%b|amp|AMP|lt|LT|gt|GT|quot|QUOT)" % _NUMBER), _from_html)


@dataclass(frozen=True)
class Reading:
    """Some bytes, with some of their escapes undone."""

    data: bytes
    _steps: tuple[tuple[_Escaping, bytes], ...] = ()

    def undo(self, *escapings: _Escaping) -> "Reading":
        """Itself, if there was nothing to undo."""
        reading = self
        for escaping in escapings:
            if (data := escaping.undo(reading.data)) != reading.data:
                reading = Reading(data, (*reading._steps, (escaping, reading.data)))
        return reading

    def trace(self, spans: list[Span], earlier: "Reading | None") -> list[Span]:
        """Where these spans were in a reading from which this one was made, or else in the first bytes."""
        for escaping, data in reversed(self._steps[len(earlier._steps) if earlier else 0 :]):
            spans = spans and escaping.trace(data, spans)
        return spans


@dataclass(frozen=True)
class Reader:
    _escapings: tuple[_Escaping, ...]
    _first: tuple[_Escaping, ...] = ()

    def levels(self, data: bytes) -> list[Reading]:
        """One reading for each level of nesting, outermost first."""
        levels = [reading := Reading(data).undo(*self._first)]
        while len(levels) <= MAX_NESTING:
            deeper = reading.undo(*self._escapings)
            if deeper is reading:  # not sooner, or the semicolon might only have been escaped
                deeper = reading.undo(_UNCLOSED_HTML)
            if deeper is reading:
                break
            levels.append(reading := deeper.undo(*self._first))
        return levels


EVERY_ESCAPE = Reader((_HTML, _URL, _JSON), (_BACKSLASHES,))
ASCII_ESCAPES = Reader((_HTML, _ASCII_URL, _ASCII_JSON), (_BACKSLASHES,))  # faster, where other scripts are escaped
STRICT = Reader((_STRICT_JSON, _HTML, _ASCII_URL))  # a backslash that stays shows where a token of unknown length ends


def search(levels: list[Reading], find: Callable[[bytes], list[Span]]) -> list[Span]:
    """In the outer levels as well as the last, since undoing more can join a secret's end to what stands beside it."""
    spans: list[Span] = []
    levels = levels[:2] + levels[2:][-1:]
    for depth, reading in reversed(list(enumerate(levels))):
        if spans := spans + find(reading.data):
            spans = reading.trace(merged(spans), levels[depth - 1] if depth else None)
    return merged(spans)


def merged(spans: list[Span]) -> list[Span]:
    """In order, and with one span for those that overlap."""
    apart: list[Span] = []
    for start, end in sorted(spans):
        if apart and start < apart[-1][1]:
            apart[-1] = (apart[-1][0], max(end, apart[-1][1]))
        else:
            apart.append((start, end))
    return apart
