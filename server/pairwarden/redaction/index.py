"""Finds any of many byte strings, at a cost that depends on the text and not on their number."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import compress, count, islice
from typing import Literal

from pairwarden.redaction.escapes import Span

SHORTEST = 4

_FEW = 12  # so few are searched for one by one, which is faster than probing
_BYTES_FOR_A_HEAD = 256  # comparing at a head costs as much as probing so many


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
        self._begins_with: dict[bytes, bytes] = {}  # for each needle the longest other one, or nothing
        self._longest = 0
        self._heads: set[bytes] = set()
        self._probes: set[int] = set()

    def add(self, needle: bytes) -> None:
        if needle in self._begins_with:
            return
        self._begins_with[needle] = self._longest_at_start_of(needle)
        self._longest = max(self._longest, len(needle))
        if (head := needle[: self.head]) not in self._heads:
            self._heads.add(head)
            self._probes.update(self._probes_for(head))
        self.needles.insert(place := bisect_right(self.needles, needle), needle)
        while (place := place + 1) < len(self.needles) and (longer := self.needles[place]).startswith(needle):
            self._begins_with[longer] = max(self._begins_with[longer], needle)

    def find(self, data: bytes) -> list[Span]:
        starts = self._head_by_head(data) if len(self._heads) <= _FEW else self._by_probing(data)
        if not (heads := list(islice(starts, most := len(self.needles) + len(data) // _BYTES_FOR_A_HEAD))):
            return []
        return self._needles_at(heads, data) if len(heads) < most else self._find_in_a_crowd(data)

    def _find_in_a_crowd(self, data: bytes) -> list[Span]:
        """For data that is full of heads, as `aaaa...` is once a seller has issued the key `aaa...b`."""
        present = self._probes.intersection(self._probed(data)) if self._stride > 1 else self._probes
        suspects = (each for each in self.needles.copy() if not present.isdisjoint(self._probes_for(each[: self.head])))
        if len(few := list(islice(suspects, _FEW + 1))) <= _FEW:
            return [(start, start + len(each)) for each in few for start in _starts_of(each, data, len(each))]
        # With many such keys, a head within another is passed over. Only a seller that means to can hide one so.
        apart = [-self.head]
        for start in self._by_probing(data):
            if start >= apart[-1] + self.head:
                apart.append(start)
        return self._needles_at(apart[1:], data)

    def _needles_at(self, starts: list[int], data: bytes) -> list[Span]:
        lengths = (len(self._longest_at_start_of(data[start : start + self._longest])) for start in starts)
        return [(start, start + length) for start, length in zip(starts, lengths, strict=True) if length]

    def _head_by_head(self, data: bytes) -> Iterator[int]:
        for head in tuple(self._heads):
            if head in data:
                yield from _starts_of(head, data, 1)

    def _by_probing(self, data: bytes) -> Iterator[int]:
        words = self._probed(data)
        if self._stride < self._width:
            starts: Iterable[int] = range(len(data))
        elif self._probes.isdisjoint(words):
            return
        else:
            hits = compress(count(0, self._stride), map(self._probes.__contains__, words))
            starts = (start for hit in hits for start in range(max(hit - self._stride + 1, 0), hit + 1))
        yield from (start for start in starts if data[start : start + self.head] in self._heads)

    def _probes_for(self, head: bytes) -> list[int]:
        return [word for start in range(self._width) for word in self._words(head, start)]

    def _probed(self, data: bytes) -> "memoryview[int]":
        return self._words(data, 0)[:: max(self._stride // self._width, 1)]

    def _words(self, data: bytes, start: int) -> "memoryview[int]":
        return memoryview(data)[start : len(data) - (len(data) - start) % self._width].cast(self._word)

    def _longest_at_start_of(self, text: bytes) -> bytes:
        """Whatever begins `text` also begins the last needle that sorts before it."""
        needle = self.needles[place - 1] if (place := bisect_right(self.needles, text)) else b""
        while not text.startswith(needle):
            needle = self._begins_with[needle]
        return needle


def _starts_of(part: bytes, data: bytes, step: int) -> Iterator[int]:
    start = -step
    while (start := data.find(part, start + step)) >= 0:
        yield start
