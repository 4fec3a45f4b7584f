"""Checks audit entries one by one, in the order of their numbers. It does no I/O."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from pairwarden.store.audit import ARCHIVED, CHECKPOINT, MAIN_CHAIN, Entry, Head
from pairwarden.store.audit_anchors import Start


class BrokenLog(Exception):
    def __init__(self, problem: str, at: int | None = None) -> None:
        super().__init__(problem)
        self.at = at


@dataclass
class _Chain:
    head: Head = field(default_factory=Head)
    untied: deque[str] = field(default_factory=deque)  # the hashes that no checkpoint vouches for yet


class Walk:
    def __init__(self, start: Start) -> None:
        self.entries = 0
        self._chains = {name: _Chain(head) for name, head in start.heads.items()}
        self._start_to_confirm = start.digest if start.through or start.heads else None

    @property
    def heads(self) -> dict[str, Head]:
        return {name: chain.head for name, chain in self._chains.items()}

    @property
    def head(self) -> str:
        return self._chains.get(MAIN_CHAIN, _Chain()).head.hash

    @property
    def untied(self) -> dict[str, Head]:
        return {name: chain.head for name, chain in self._chains.items() if chain.untied}

    @property
    def start_is_confirmed(self) -> bool:
        return self._start_to_confirm is None

    def take(self, entry: Entry) -> None:
        chain = self._chains.setdefault(entry.chain, _Chain())
        expected = chain.head.link + 1
        if entry.link > expected and (entry.chain, entry.link) == (MAIN_CHAIN, entry.seq):
            raise BrokenLog(f"Entry {expected} is missing.", expected)
        if entry.link > expected:
            raise BrokenLog(f"An entry of {_name(entry.chain)} is missing before entry {entry.seq}.", entry.seq)
        if entry.link < expected or not entry.follows(chain.head.hash):
            raise BrokenLog(f"Entry {entry.seq} does not match its hash.", entry.seq)
        if entry.event == CHECKPOINT:
            self._check_heads(entry)
        elif entry.event == ARCHIVED and entry.details.get("start") == self._start_to_confirm:
            self._start_to_confirm = None
        chain.head = Head(entry.link, entry.hash)
        if entry.chain != MAIN_CHAIN:
            chain.untied.append(entry.hash)
        self.entries += 1

    def finish(self) -> None:
        if not self.start_is_confirmed:
            raise BrokenLog("The log's first entries are gone, and no entry says that they were archived.")

    def _check_heads(self, checkpoint: Entry) -> None:
        try:
            heads: Any = checkpoint.details["heads"]
            stated = {str(name): Head(int(link), str(digest)) for name, link, digest in heads}
        except (KeyError, TypeError, ValueError):
            raise BrokenLog(f"Entry {checkpoint.seq} is not a readable checkpoint.", checkpoint.seq) from None
        for name, head in stated.items():
            chain = self._chains.get(name, _Chain())
            newer = chain.head.link - head.link
            if newer >= len(chain.untied):
                continue  # an earlier checkpoint, or the start, vouches for a later entry
            if newer < 0 or chain.untied[-1 - newer] != head.hash:
                problem = f"{_name(name)} was cut short or rewritten after the checkpoint in entry {checkpoint.seq}."
                raise BrokenLog(problem[0].upper() + problem[1:], checkpoint.seq)
            while len(chain.untied) > newer:
                chain.untied.popleft()


def _name(chain: str) -> str:
    return "the main chain" if chain == MAIN_CHAIN else f"the chain of the agent {chain}"
