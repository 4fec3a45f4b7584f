"""Takes known secrets out of a stream of bytes. The model may read a result's file, so it is redacted like text."""

import codecs

from pairwarden import redaction
from pairwarden.redaction.escapes import Span
from pairwarden.redaction.finder import LONGEST_MATCH, Finder

MAX_HELD = 1024 * 1024  # so a secret is found if, with all its escapes, it is no longer than this

_LEAST_HELD = 2 * LONGEST_MATCH


class StreamRedactor:
    """Every byte that is no part of a secret passes as it is, even one that its charset does not allow."""

    def __init__(self, charset: str, *, is_binary: bool, finder: Finder | None = None) -> None:
        """In a binary format a mask is as long as its secret, so that offsets stay right."""
        finder = finder or redaction.finder()
        self._passes = [_Pass(finder, is_binary, "utf-8")]  # in any case, since a charset may be misnamed
        if charset != "utf-8":
            self._passes.insert(0, _DecodingPass(finder, is_binary, charset))

    @property
    def found_any(self) -> bool:
        return any(each.found_any for each in self._passes)

    def feed(self, parts: list[bytes], *, last: bool) -> memoryview:
        """What is safe to write. The end is held back, since a secret may go on in the next part."""
        clean: list[bytes | memoryview] = [*parts]
        for each in self._passes:
            clean = each.feed(clean, last)
        return memoryview(clean[0] if len(clean) == 1 else b"".join(clean))


class _Pass:
    def __init__(self, finder: Finder, is_binary: bool, charset: str) -> None:
        self.found_any = False
        self._finder = finder
        self._is_binary = is_binary
        self._charset = charset
        self._waiting: list[bytes | memoryview] = []
        self._held = self._fresh = 0

    def feed(self, parts: list[bytes | memoryview], last: bool) -> list[bytes | memoryview]:
        self._waiting += parts
        self._fresh += sum(map(len, parts))
        if not last and self._fresh <= self._held:  # or small parts would have the same bytes searched again and again
            return []
        data = b"".join(self._waiting)
        spans, cut = self._search(data, last)
        self._waiting, self._held, self._fresh = [data[cut:]], len(data) - cut, 0
        self.found_any |= bool(spans)
        view, clean, done = memoryview(data), list[bytes | memoryview](), 0
        for start, end in spans:
            clean += view[done:start], self._mask(end - start)
            done = end
        return [*clean, view[done:cut]]

    def _search(self, data: bytes, last: bool) -> tuple[list[Span], int]:
        """The secrets before the place up to which the bytes can be passed on; and that place."""
        cut = len(data) if last else max(len(data) - self._to_hold(data), 0)
        return _up_to(cut, self._finder.find(data, is_binary=self._is_binary))

    def _to_hold(self, data: bytes) -> int:
        """So many bytes at the end have room for the longest secret, escaped as they are."""
        held = _LEAST_HELD
        while held < min(len(data), MAX_HELD) and self._finder.plain_length(data[-held:]) < _LEAST_HELD * 3 // 4:
            held *= 2
        return held

    def _mask(self, length: int) -> bytes:
        mask = redaction.REDACTED.ljust(length if self._is_binary else 0, "*").encode(self._charset)
        return mask[:length] if self._is_binary else mask


class _DecodingPass(_Pass):
    _state = None  # the decoder's, at the first byte that is held

    def _search(self, data: bytes, last: bool) -> tuple[list[Span], int]:
        text = self._cursor(data).read(len(data), last)
        cut = len(text) if last else max(len(text) - self._to_hold(text.encode(errors="replace")), 0)
        spans, cut = _up_to(cut, self._finder.find_in_text(text))
        cursor = self._cursor(data)
        spans = [(cursor.before(start), cursor.after(end)) for start, end in spans]
        if last:
            return spans, len(data)
        cut, self._state = cursor.after(cut), cursor.state
        return spans, cut

    def _cursor(self, data: bytes) -> "_Cursor":
        return _Cursor(data, self._charset, self._state)


class _Cursor:
    """Goes forward through encoded text, and tells at which byte a character is."""

    def __init__(self, data: bytes, charset: str, state: int | None) -> None:
        self._data = data
        self._decoder = codecs.getincrementaldecoder(charset)("replace")
        if state is not None:
            self._decoder.setstate((b"", state))
        self._bytes = self._chars = 0

    @property
    def state(self) -> int:
        return self._decoder.getstate()[1]

    def read(self, size: int, last: bool = False) -> str:
        """A little more, where ISO 2022 cannot stop within a long and broken escape sequence."""
        state, end = self._decoder.getstate(), self._bytes + size
        try:
            text = self._decoder.decode(self._data[self._bytes : end], last)
        except UnicodeError:
            self._decoder.setstate(state)
            return self.read(size + 1, last=end >= len(self._data))
        self._bytes, self._chars = min(end, len(self._data)), self._chars + len(text)
        return text

    def after(self, chars: int) -> int:
        """The end of the first so many characters."""
        while self._chars < chars and self._bytes < len(self._data):
            self.read(max((chars - self._chars) // 2, 1))  # a byte can give two characters
        return self._bytes - len(self._decoder.getstate()[0])

    def before(self, char: int) -> int:
        """The start of that character, past any bytes that only switch the decoder's state."""
        start = self.after(char)
        while self._chars == char and self._bytes < len(self._data) and not self.read(1):
            start = self.after(char)
        return start


def _up_to(cut: int, spans: list[Span]) -> tuple[list[Span], int]:
    """A secret that begins before the cut is whole, and the cut moves past it."""
    spans = [span for span in spans if span[0] < cut]
    return spans, max(cut, spans[-1][1]) if spans else cut
