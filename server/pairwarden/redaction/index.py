"""Finds any of many byte strings, at a cost that depends on the text and not on their number."""

from bisect import bisect_right, insort
from collections.abc import Iterable, Iterator
from itertools import compress, count
from typing import Literal

from pairwarden.redaction.escapes import Span

SHORTEST = 4

_FEW = 12  # so few are searched for one by one, which is faster than probing


class Index:
    """One thread may add while others find."""

    def __init__(self) -> None:
        self._tiers = (_Tier("Q", 24), _Tier("Q", 8), _Tier("I", 4), _Tier("I", 1))

    def add(self, needle: bytes) -> None:
        next(tier for tier in self._tiers if len(needle) >= tier.head).add(needle)

    def find(self, data: bytes) -> list[Span]:
        return [span for tier in self._tiers if tier.needles and len(data) >= tier.head for span in tier.find(data)]


class _Tier:
    """Probes one word in every `stride` bytes. Wherever a needle lies, one probe falls wholly within its head."""

    def __init__(self, word: Literal["I", "Q"], stride: int) -> None:
        self._word: Literal["I", "Q"] = word
        self._width = memoryview(b"").cast(word).itemsize
        self._stride = stride
        self.head = stride + self._width - 1
        self.needles: list[bytes] = []  # sorted
        self._longest = 0
        self._heads: set[bytes] = set()
        self._probes: set[int] = set()

    def add(self, needle: bytes) -> None:
        if self._longest_at_start_of(needle) == len(needle):
            return
        self._longest = max(self._longest, len(needle))
        if (head := needle[: self.head]) not in self._heads:
            self._heads.add(head)
            for start in range(self._width):
                self._probes.update(self._words(head, start))
        insort(self.needles, needle)

    def find(self, data: bytes) -> Iterator[Span]:
        for start in self._each_in_turn(data) if len(self._heads) <= _FEW else self._by_probing(data):
            if length := self._longest_at_start_of(data[start : start + self._longest]):
                yield start, start + length

    def _each_in_turn(self, data: bytes) -> Iterator[int]:
        for head in tuple(self._heads):
            start = -1
            while (start := data.find(head, start + 1)) >= 0:
                yield start

    def _by_probing(self, data: bytes) -> Iterator[int]:
        words = self._words(data, 0)[:: max(self._stride // self._width, 1)]
        if self._stride < self._width:
            starts: Iterable[int] = range(len(data))
        elif self._probes.isdisjoint(words):
            return
        else:
            hits = compress(count(0, self._stride), map(self._probes.__contains__, words))
            starts = (start for hit in hits for start in range(max(hit - self._stride + 1, 0), hit + 1))
        yield from (start for start in starts if data[start : start + self.head] in self._heads)

    def _words(self, data: bytes, start: int) -> "memoryview[int]":
        return memoryview(data)[start : len(data) - (len(data) - start) % self._width].cast(self._word)

    def _longest_at_start_of(self, text: bytes) -> int:
        """Whatever begins `text` also begins the last needle that sorts before it."""
        while place := bisect_right(self.needles, text):
            if text.startswith(needle := self.needles[place - 1]):
                return len(needle)
            if (shared := _shared_length(text, needle)) < self.head:
                break
            text = text[:shared]
        return 0


def _shared_length(one: bytes, other: bytes) -> int:
    return bisect_right(range(1, len(other) + 1), False, key=lambda length: not one.startswith(other[:length]))
