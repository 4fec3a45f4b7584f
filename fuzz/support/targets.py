"""Finds the targets, and varies their inputs by whole tokens and lines, which keeps most of them well-formed."""

import importlib
import pkgutil
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from random import Random
from typing import Self

import fuzz

NAMES = [module.name for module in pkgutil.iter_modules(fuzz.__path__) if not module.ispkg and module.name[0] != "_"]
USUAL_MAX_BYTES = 4096

_TOKEN = re.compile(rb'"(?:[^"\\\n]|\\.)*"|[\w.+-]+|\r\n|.', re.DOTALL)
_LINE = re.compile(rb"[^\n]*\n|[^\n]+")


@dataclass(frozen=True)
class Target:
    check: Callable[[bytes], object]
    seeds: list[bytes]
    words: list[bytes]
    max_bytes: int

    @classmethod
    def load(cls, name: str) -> Self:
        module = importlib.import_module(f"fuzz.{name}")
        words, max_bytes = getattr(module, "WORDS", ()), getattr(module, "MAX_BYTES", USUAL_MAX_BYTES)
        return cls(module.check, _encoded(module.SEEDS), _encoded(words), max_bytes)

    def mutate(self, data: bytes, chance: Random) -> bytes:
        """Inserts, replaces or removes one token or line."""
        unit = chance.choice([_TOKEN, _TOKEN, _LINE])
        pieces = unit.findall(data)
        others = unit.findall(chance.choice(self.seeds))
        donors = chance.choice([self.words, self.words, others, pieces]) or [chance.randbytes(1)]
        named = [place for place, piece in enumerate(pieces) if len(piece) > 1]
        place = chance.choice(named) if named and chance.random() < 0.5 else chance.randint(0, len(pieces))
        removed, added = chance.choice([(0, 1), (1, 1), (1, 1), (1, 0)])
        pieces[place : place + removed] = chance.choices(donors, k=added)
        return b"".join(pieces)[: self.max_bytes]


def _encoded(items: Iterable[bytes | str]) -> list[bytes]:
    return [item.encode() if isinstance(item, str) else item for item in items]
