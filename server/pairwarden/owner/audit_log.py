"""Reading the audit log: a page of it, a check of its chains, and all of it as a file."""

import re
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Literal

import anyio

from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.owner import audit_files
from pairwarden.owner.agents import chosen_names
from pairwarden.owner.audit_walk import BrokenLog, Walk
from pairwarden.runtime import Runtime
from pairwarden.store import audit, audit_anchors, audit_checkpoints
from pairwarden.store.audit import CHECKPOINT, EVERYONE, GENESIS, MAIN_CHAIN, Entry
from pairwarden.store.audit_anchors import Start
from pairwarden.text import visible

BATCH = 500

Format = Literal["jsonl", "csv"]

_HASH = re.compile(r"[0-9a-f]{64}")


@dataclass(frozen=True)
class Page:
    entries: list[Entry]
    older: int | None  # pass it as `before` for the next page


@dataclass(frozen=True)
class Verdict:
    entries: int  # how many hold, counted from the first
    head: str  # the hash of the last in the main chain that holds
    problem: str | None = None
    broken_at: int | None = None
    noted_at: int | None = None  # the entry that has the hash noted earlier
    archived_through: int | None = None  # the entries up to this one were not checked
    untied_chains: int = 0  # those whose newest entries `head` does not vouch for, as no checkpoint could be written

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


async def verify(runtime: Runtime, noted: str | None = None, archives: Path | None = None) -> Verdict:
    """A log that was cut short or rewritten still holds. Only a head hash `noted` earlier shows that.

    In a fleet it ends with a checkpoint, so that the head hash vouches for every entry that was checked.
    """
    if noted is not None and not _HASH.fullmatch(noted := noted.strip().lower()):
        next_step = "Give the head hash that an earlier `pairwarden audit verify` printed."
        raise PairwardenError("INVALID_ARGUMENTS", "A hash is 64 hexadecimal digits.", next_step=next_step)
    start = await runtime.store.read(audit_anchors.start)
    walk = Walk(start if archives is None else Start(0, {}))
    verdict = await _check(runtime, walk, start, noted, archives)
    if not verdict.ok and await runtime.store.read(audit_anchors.start) != start:
        return await verify(runtime, noted, archives)  # entries were archived meanwhile
    if verdict.ok and walk.untied:
        with suppress(StoreUnavailable):  # a standby can be checked too
            written, head = await audit_checkpoints.tie(runtime.store, walk.untied)
            return replace(verdict, entries=verdict.entries + written, head=head)
        return replace(verdict, untied_chains=len(walk.untied))
    return verdict


async def export(
    runtime: Runtime, form: Format, agent: str | None = None, *, after: int | None = None
) -> AsyncIterator[str]:
    """Pieces of the file, oldest entry first. Exporting again `after` the last entry's number misses none."""
    await chosen_names(runtime, agent)
    if after is not None and after < (archived := await runtime.store.read(audit_anchors.archived_through)):
        next_step = f"Take those from the archive, and export with --after {archived}."
        raise PairwardenError("NOT_FOUND", f"The entries up to {archived} have been archived.", next_step=next_step)
    if form == "csv":
        yield audit_files.CSV_HEADER
    async for batch in batches(runtime, after):
        if agent is not None:
            batch = [entry for entry in batch if entry.agent in (agent, EVERYONE) and entry.event != CHECKPOINT]
        yield audit_files.as_csv(batch) if form == "csv" else audit_files.as_lines(batch)


async def batches(runtime: Runtime, after: int | None) -> AsyncIterator[list[Entry]]:
    """Up to where the log was when this began."""
    through = await runtime.store.read(audit.settled_through)
    with suppress(StoreUnavailable):  # a durable commit, so that no crash of PostgreSQL takes back what we hand out
        await runtime.store.check_writable()
    while batch := await runtime.store.read(partial(audit.entries_after, seq=after, limit=BATCH, through=through)):
        yield batch
        after = batch[-1].seq
        await anyio.lowlevel.checkpoint()


async def _check(runtime: Runtime, walk: Walk, start: Start, noted: str | None, archives: Path | None) -> Verdict:
    unchecked = start.through if start.through and archives is None else None
    noted_at = (unchecked or 0) if noted == walk.head else 0 if noted == GENESIS else None

    def take(entries: Iterable[Entry]) -> None:
        nonlocal noted_at
        for entry in entries:
            walk.take(entry)
            noted_at = entry.seq if (entry.chain, entry.hash) == (MAIN_CHAIN, noted) else noted_at

    try:
        if archives is not None:
            take(takewhile(lambda entry: entry.seq <= start.through, audit_files.archived_entries(archives)))
            if {name: head for name, head in walk.heads.items() if head.link} != start.heads:
                raise BrokenLog(f"The archives in {archives} do not end where the log begins: one is missing or cut.")
        async for batch in batches(runtime, start.through or None):
            take(batch)
        walk.finish()
        if noted is not None and noted_at is None:
            archived = " If you noted it before the last archive, add --archives FOLDER." if unchecked else ""
            raise BrokenLog(f"No entry has the hash that you noted: the log was cut short or rewritten.{archived}")
    except BrokenLog as broken:
        return Verdict(walk.entries, walk.head, str(broken), broken.at, noted_at, unchecked)
    return Verdict(walk.entries, walk.head, noted_at=noted_at, archived_through=unchecked)
