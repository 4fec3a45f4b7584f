"""Reading the audit log: a page of it, a check of its chain, and all of it as a file. Memory stays flat."""

import csv
import io
import json
import re
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import anyio

from pairwarden.errors import PairwardenError
from pairwarden.owner.agents import chosen_names
from pairwarden.runtime import Runtime
from pairwarden.store import audit
from pairwarden.store.audit import EVERYONE, GENESIS, Entry
from pairwarden.text import visible

BATCH = 500

Format = Literal["jsonl", "csv"]

_HASH = re.compile(r"[0-9a-f]{64}")
# Also after a semicolon, which some spreadsheets take for the end of a cell whatever the quotes say.
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"\\]*[=+\-@])""")
_LIKE_A_NUMBER = re.compile(r"[\d.,/:\s]+(e[+-]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Page:
    entries: list[Entry]
    older: int | None  # pass it as `before` for the next page


@dataclass(frozen=True)
class Verdict:
    entries: int  # how many hold, counted from the first
    head: str  # the hash of the last that holds
    problem: str | None = None
    broken_at: int | None = None
    noted_at: int | None = None  # the entry that has the hash noted earlier

    @property
    def ok(self) -> bool:
        return self.problem is None


async def page(
    runtime: Runtime,
    agent: str | None = None,
    *,
    limit: int = 50,
    before: int | None = None,
    subject: str | None = None,
) -> Page:
    """Newest first."""
    await chosen_names(runtime, agent)
    subject = subject and visible(subject)
    entries = await runtime.store.read(
        lambda tx: audit.newest_entries(tx, limit + 1, before=before, agent=agent, subject=subject)
    )
    return Page(entries[:limit], entries[limit - 1].seq if len(entries) > limit else None)


async def verify(runtime: Runtime, noted: str | None = None) -> Verdict:
    """A chain that was cut short or rewritten still holds. Only a head hash `noted` earlier shows that."""
    if noted is not None and not _HASH.fullmatch(noted := noted.strip().lower()):
        next_step = "Give the head hash that an earlier `pairwarden audit verify` printed."
        raise PairwardenError("INVALID_ARGUMENTS", "A hash is 64 hexadecimal digits.", next_step=next_step)
    count, head, noted_at = 0, GENESIS, 0 if noted == GENESIS else None
    async for batch in _batches(runtime):
        for entry in batch:
            if entry.seq > count + 1:
                return Verdict(count, head, f"Entry {count + 1} is missing.", count + 1, noted_at)
            if entry.seq <= count or not entry.follows(head):
                return Verdict(count, head, f"Entry {entry.seq} does not match its hash.", entry.seq, noted_at)
            count, head = entry.seq, entry.hash
            noted_at = count if head == noted else noted_at
    if noted is not None and noted_at is None:
        return Verdict(count, head, "No entry has the hash that you noted: the log was cut short or rewritten.")
    return Verdict(count, head, noted_at=noted_at)


async def export(runtime: Runtime, form: Format, agent: str | None = None) -> AsyncIterator[str]:
    """Pieces of the file, oldest entry first. JSON Lines is exact; CSV is altered so that no cell is a formula."""
    await chosen_names(runtime, agent)
    if form == "csv":
        yield _csv([("seq", "at", "agent", "event", "subject", "details", "hash")])
    async for batch in _batches(runtime):
        entries = [entry for entry in batch if agent is None or entry.agent in (agent, EVERYONE)]
        if form == "csv":
            yield _csv(map(_cells, entries))
        else:
            yield "".join(f"{json.dumps(entry.as_dict(), separators=(',', ':'))}\n" for entry in entries)


async def _batches(runtime: Runtime) -> AsyncIterator[list[Entry]]:
    last: int | None = None
    while batch := await runtime.store.read(partial(audit.entries_after, seq=last, limit=BATCH)):
        yield batch
        last = batch[-1].seq
        await anyio.lowlevel.checkpoint()


def _cells(entry: Entry) -> list[object]:
    texts = (entry.at, entry.agent, entry.event, entry.subject, json.dumps(entry.details), entry.hash)
    return [entry.seq, *map(_as_text, texts)]


def _as_text(cell: str) -> str:
    cell = visible(cell)
    return f"'{cell}" if _LIKE_A_NUMBER.fullmatch(cell) else _FORMULA_START.sub(r"\1'", cell)


def _csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return text.getvalue()
