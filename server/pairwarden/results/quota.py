"""What bounds the disk. A result that has come is always kept; what must give way is decided before and after."""

from functools import partial
from typing import Any

from sqlalchemy import Select, bindparam, func, select

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.results import room
from pairwarden.results.files import StoredFile, from_row
from pairwarden.results.storage import Storage
from pairwarden.settings.results import Results
from pairwarden.store import key_values
from pairwarden.store.schema.results_tables import result_files
from pairwarden.store.transaction import Store, Transaction

DAY = 86_400
AT_ONCE = 100
BELIEVED_GAP_DAYS = 30  # a leap of the clock this far beyond `keep_days` may be a wrong date

_OLDEST = select(result_files).order_by(result_files.c.created_at).limit(AT_ONCE)
_SWEEPS = "result sweeps"
_NEWEST = select(func.max(result_files.c.created_at))
_USED = select(func.sum(result_files.c.size)).where(result_files.c.agent == bindparam("agent"))
_USED_BY_PAID = _USED.where(result_files.c.paid, result_files.c.created_at >= bindparam("since"))


def refuse_if_full(tx: Transaction, context: AgentContext) -> None:
    """Before anything is paid."""
    if error := room.shortage(context):
        raise error
    limits = context.settings.results
    used = int(tx.run(_USED_BY_PAID, agent=context.name, since=tx.now - limits.keep_days * DAY).scalar() or 0)
    if used >= limits.quota_bytes:
        raise PairwardenError(
            "RESULTS_FULL",
            details={"used_bytes": used, "quota_bytes": limits.quota_bytes},
        )


async def make_room(context: AgentContext, newest: StoredFile) -> None:
    """Deletes the oldest free results, other than the newest file, until the agent is within its quota."""
    store, storage = context.store, Storage(context.store)
    used = int(await store.read(lambda tx: tx.run(_USED, agent=context.name).scalar()) or 0)
    excess = used - context.settings.results.quota_bytes
    free = _OLDEST.where(result_files.c.agent == context.name, ~result_files.c.paid, result_files.c.id != newest.id)
    while excess > 0 and (oldest := await store.read(partial(_files, free))):
        for file in oldest:
            if excess > 0:
                await storage.remove(file)
                excess -= file.size


async def prune(store: Store, limits: Results) -> None:
    """Deletes every agent's files that are older than `keep_days`."""
    storage, seen = Storage(store), None
    storage.remove_abandoned_drafts()
    if not await store.cache(lambda tx: _believes_the_clock(tx, limits)):
        return

    def expired(tx: Transaction) -> list[StoredFile]:
        return _files(_OLDEST.where(result_files.c.created_at < tx.now - limits.keep_days * DAY), tx)

    while (oldest := await store.read(expired)) and oldest != seen:
        for file in (seen := oldest):
            await storage.remove(file)


def _believes_the_clock(tx: Transaction, limits: Results) -> bool:
    """After a leap ahead, nothing is deleted until `keep_days` have really passed, or the clock is set back."""
    if (newest := tx.run(_NEWEST).scalar()) is None:
        return True
    known = key_values.get(tx, _SWEEPS) or {}
    swept_at, leapt_at = known.get("swept_at", newest), known.get("leapt_at")
    if tx.now - swept_at > BELIEVED_GAP_DAYS * DAY + limits.keep_days * DAY:
        leapt_at = tx.now
    if abs(tx.now - swept_at) > 3600 or not known:
        key_values.put(tx, _SWEEPS, {"swept_at": tx.now, "leapt_at": leapt_at})
    return leapt_at is None or not leapt_at <= tx.now < leapt_at + limits.keep_days * DAY


def _files(query: Select[*tuple[Any, ...]], tx: Transaction) -> list[StoredFile]:
    return [from_row(row) for row in tx.run(query)]
