"""A limit with an input of any size, and the ways to make input of an exact size."""

import json
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Bound:
    name: str
    entrance: type
    limit: int
    make: Callable[[int], object]
    within: str  # in the answer to input at the limit, to show that all of it was read
    past: str  # in the answer to input past the limit


def filled(size, start, unit, end, pad=b" "):
    """Exactly `size` bytes, or the least that is whole. `unit` may hold `%07d`, for a number that counts up."""
    numbered = b"%07d" in unit
    count, rest = divmod(max(size - len(start + end), 0), len(unit % 0 if numbered else unit))
    return start + (b"".join(unit % n for n in range(count)) if numbered else unit * count) + pad * rest + end


def nested(levels):
    return b"[" * levels + b"]" * levels


def padded(given, size):
    return given | {"z": "z" * (size - len(json.dumps(given | {"z": ""})))}
