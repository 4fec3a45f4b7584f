"""Moves old audit entries and old results out of the database, into files.

- A file is whole and on disk before anything is removed, so a run that is cut short loses nothing.
- The ledger, each purchase's own row and its idempotency keys stay. So budgets and statements are untouched, and an
  old key still pays nothing.
- Nothing about an unfinished purchase is moved.
"""

import hashlib
import json
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from sqlalchemy import bindparam, select, tuple_, update

from pairwarden.errors import PairwardenError
from pairwarden.files import writing_private
from pairwarden.owner import audit_files, audit_log
from pairwarden.owner.audit_walk import BrokenLog, Walk
from pairwarden.purchases import records
from pairwarden.purchases.machine import Stage
from pairwarden.purchases.purchase import Purchase
from pairwarden.results import Outcome
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.store import audit, audit_anchors, key_values
from pairwarden.store.audit_anchors import Start
from pairwarden.store.schema import payments, purchases
from pairwarden.store.transaction import Transaction
from pairwarden.text import new_id, time_text

BATCH = 200

_JOB = "job:archive"
_LOOKED_THROUGH = "orders_archived_before"  # no purchase made earlier has anything left to archive
_SLIM = update(purchases).where(purchases.c.id == bindparam("purchase")).values(outcome=bindparam("left"))
_FORGET_SIGNED = (
    update(payments)
    .where(payments.c.subject == bindparam("purchase"), payments.c.check_at.is_(None))
    .values(sealed=None, nonce=None)
)


@dataclass
class Archived:
    count: int = 0
    file: Path | None = None
    stopped_by: str | None = None  # the unfinished purchase whose first entry ended the archive early


class _NothingToArchive(Exception):
    pass


async def archive_audit(runtime: Runtime, before: float, folder: Path) -> Archived:
    """Each entry is checked on its way out, so a broken log is never made to look whole."""
    store, done, digest = runtime.store, Archived(), hashlib.sha256()
    start = await store.read(audit_anchors.start)
    unfinished = {purchase.id for purchase in await store.read(records.unfinished)}
    walk, through, cutoff = Walk(start), start.through, time_text(before)
    path = folder / f"audit-{start.through + 1:012}-{_stamp(runtime)}.jsonl"
    with _new_file(path) as file:
        async for entry in _entries(runtime, start):
            if entry.at >= cutoff or entry.subject in unfinished:
                done.stopped_by = entry.subject if entry.at < cutoff else None
                break
            walk.take(entry)
            file.write(line := audit_files.as_lines([entry]).encode())
            digest.update(line)
            through = entry.seq
    if walk.entries:
        if not walk.start_is_confirmed and not (verdict := await audit_log.verify(runtime)).ok:
            path.unlink()
            raise _broken(verdict.problem)
        new = Start(through, walk.heads)
        move = partial(audit_anchors.move_start, old=start, new=new, file=path.name, sha256=digest.hexdigest())
        await store.write(move, agent=DEFAULT_AGENT)
        done.count, done.file = walk.entries, path
    while await store.write(audit_anchors.delete_some_archived, durable=False, agent=_JOB):
        pass
    return done


async def archive_orders(runtime: Runtime, before: float, folder: Path) -> Archived:
    """A delivered order keeps its row, in which a note replaces the result, and loses its signed payment."""
    store, done, look_from = runtime.store, Archived(), before
    path = folder / f"orders-{_stamp(runtime)}.jsonl"
    with _new_file(path) as file:
        async for purchase in _purchases(runtime, before):
            if not purchase.finished or purchase.updated_at >= before:
                look_from = min(look_from, purchase.created_at)
            elif purchase.stage is Stage.DONE and (outcome := purchase.outcome) and _is_archivable(purchase, outcome):
                about = {"agent": purchase.agent, **purchase.summary(), "paid": purchase.paid}
                line = about | {"input": purchase.intent.input, "outcome": outcome.as_dict()}
                file.write(json.dumps(line, separators=(",", ":")).encode() + b"\n")
                done.count, done.file = done.count + 1, path
    if done.file is not None:
        for rows in _slimmed(path):
            await store.write(partial(_slim, rows), durable=False, agent=_JOB)

    def finish(tx: Transaction) -> None:
        key_values.put(tx, _LOOKED_THROUGH, max(look_from, key_values.get(tx, _LOOKED_THROUGH) or 0))
        if done.count:
            audit.record(tx, audit.EVERYONE, "orders.archived", orders=done.count, file=path.name)

    await store.write(finish, agent=DEFAULT_AGENT)
    return done


async def _entries(runtime: Runtime, start: Start) -> AsyncIterator[audit.Entry]:
    async for batch in audit_log.batches(runtime, start.through or None):
        for entry in batch:
            yield entry


async def _purchases(runtime: Runtime, before: float) -> AsyncIterator[Purchase]:
    order = (purchases.c.created_at, purchases.c.id)

    def batch_after(last: tuple[float, str], tx: Transaction) -> list[Purchase]:
        later = (purchases.c.created_at >= last[0], tuple_(*order) > last, purchases.c.created_at < before)
        return records.from_rows(tx, tx.run(select(purchases).where(*later).order_by(*order).limit(BATCH)))

    last = (await runtime.store.read(lambda tx: key_values.get(tx, _LOOKED_THROUGH)) or 0.0, "")
    while batch := await runtime.store.read(partial(batch_after, last)):
        for purchase in batch:
            yield purchase
        last = (batch[-1].created_at, batch[-1].id)


def _is_archivable(purchase: Purchase, outcome: Outcome) -> bool:
    return outcome.has_result and not outcome.archived and not purchase.has_unresolved_payment


def _slimmed(path: Path) -> Iterator[list[dict[str, Any]]]:
    """Read back from the file, so that only what is there is removed."""
    note = f"This result is no longer kept here. The owner has it in the archive {path.name}."
    rows = []
    with path.open("rb") as lines:
        for order in map(json.loads, lines):
            left = Outcome.from_dict(order["outcome"]).shown() | {"result": note, "archived": True}
            rows.append({"purchase": order["purchase_id"], "left": left})
            if len(rows) == BATCH:
                yield rows
                rows = []
    yield rows


def _slim(rows: list[dict[str, Any]], tx: Transaction) -> None:
    tx.run_many(_SLIM, rows)
    tx.run_many(_FORGET_SIGNED, [{"purchase": row["purchase"]} for row in rows])


@contextmanager
def _new_file(path: Path) -> Iterator[BinaryIO]:
    """None is left if nothing is written."""
    try:
        with suppress(_NothingToArchive), writing_private(path, replace=False) as file:
            yield file
            if not file.tell():
                raise _NothingToArchive
    except BrokenLog as broken:
        raise _broken(str(broken)) from None
    except OSError as error:
        message = f"{path} cannot be written: {error.strerror}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Name a folder where there is room.") from None


def _broken(problem: str | None) -> PairwardenError:
    message = f"The audit log is broken, so it was not archived. {problem}"
    return PairwardenError("STORE_UNAVAILABLE", message, next_step="Run `pairwarden audit verify`.")


def _stamp(runtime: Runtime) -> str:
    return new_id(time.strftime("%Y%m%d", time.gmtime(runtime.clock()))).replace("_", "-")[:17]
