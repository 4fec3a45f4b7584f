"""Ties the agents' audit chains to the main one, so that one hash vouches for the whole log."""

from collections.abc import Mapping
from functools import partial

from sqlalchemy import select

from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.store import audit, key_values
from pairwarden.store.audit import CHECKPOINT, EVERYONE, MAIN_CHAIN, Head
from pairwarden.store.schema import audit as entries
from pairwarden.store.transaction import Store, Transaction

CHECKPOINT_SECONDS = 300.0
HEADS_PER_ENTRY = 1000
ENTRIES_PER_WRITE = 5000

_LAST = "audit_checkpoint"
_OF_AGENTS = entries.c.chain > MAIN_CHAIN


async def tie(store: Store, heads: Mapping[str, Head]) -> tuple[int, str]:
    """How many entries that took, and the hash of the last."""
    return await store.write(partial(_tie, heads), agent=DEFAULT_AGENT)


async def tie_new_entries(store: Store) -> None:
    """Every replica calls this now and then. One that comes soon after another has nothing to do."""
    if await store.read(_is_due):
        through = await store.read(audit.settled_through)
        while await store.write(partial(_tie_some, through), agent=DEFAULT_AGENT):
            pass


def _is_due(tx: Transaction) -> bool:
    if (last := key_values.get(tx, _LAST)) is None:
        return tx.run(select(entries.c.chain).where(_OF_AGENTS).limit(1)).first() is not None
    return not 0 <= tx.now - last["at"] < CHECKPOINT_SECONDS


def _tie_some(through: int, tx: Transaction) -> bool:
    """Whether more are left."""
    done = (key_values.get(tx, _LAST) or {"through": 0})["through"]
    query = select(entries.c.seq, entries.c.chain, entries.c.link, entries.c.hash)
    query = query.where(entries.c.seq > done, entries.c.seq <= through).order_by(entries.c.seq)
    rows = tx.run(query.limit(ENTRIES_PER_WRITE)).all()
    _tie({row.chain: Head(row.link, row.hash) for row in rows if row.chain != MAIN_CHAIN}, tx)
    key_values.put(tx, _LAST, {"through": rows[-1].seq if rows else done, "at": tx.now})
    return len(rows) == ENTRIES_PER_WRITE


def _tie(heads: Mapping[str, Head], tx: Transaction) -> tuple[int, str]:
    listed = [[chain, *head] for chain, head in sorted(heads.items())]
    parts = [listed[start : start + HEADS_PER_ENTRY] for start in range(0, len(listed), HEADS_PER_ENTRY)]
    for part in parts:
        audit.record(tx, EVERYONE, CHECKPOINT, agents=len(part), heads=part)
    return len(parts), audit.head_of(tx, MAIN_CHAIN).hash
