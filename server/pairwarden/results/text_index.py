"""Where the characters of a text file are, so that a page is read without decoding all that comes before it."""

import codecs
from bisect import bisect_right
from dataclasses import dataclass, field


@dataclass
class TextIndex:
    charset: str
    chars: int = 0
    marks: list[tuple[int, int, int]] = field(default_factory=list)  # a character, its byte, and the decoder's state

    def decoder_before(self, offset: int) -> tuple[codecs.IncrementalDecoder, int, int]:
        """A decoder that is ready to go on from the last mark up to `offset`; and that mark's character and byte."""
        char, byte, state = self.marks[bisect_right(self.marks, offset, key=lambda mark: mark[0]) - 1]
        decoder = codecs.getincrementaldecoder(self.charset)("replace")
        decoder.setstate((b"", state))
        return decoder, char, byte


class Indexer:
    def __init__(self, charset: str, *, declared_text: bool) -> None:
        """Unless it is declared to be text, one bad byte or NUL shows that it is not."""
        self.index: TextIndex | None = TextIndex(charset)
        self._declared = declared_text
        self._decoder = codecs.getincrementaldecoder(charset)("replace" if declared_text else "strict")
        self._size = 0

    def feed(self, data: memoryview, *, last: bool) -> None:
        if (index := self.index) is None:
            return
        pending, state = self._decoder.getstate()
        try:
            text = self._decoder.decode(data, last)
        except UnicodeError:
            text = "\0"
        if not self._declared and "\0" in text:
            self.index = None
            return
        start = self._size - len(pending)
        if start == 0 and text.startswith("\ufeff"):
            text, start = text[1:], len("\ufeff".encode(index.charset))
        index.marks.append((index.chars, start, state))
        index.chars += len(text)
        self._size += len(data)
