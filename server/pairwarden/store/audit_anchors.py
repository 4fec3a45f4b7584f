"""Where the audit log begins once its oldest entries are in archives."""

from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy import delete, select

from pairwarden.errors import StoreUnavailable
from pairwarden.store import audit, key_values
from pairwarden.store.audit import ARCHIVED, EVERYONE, Head
from pairwarden.store.schema import audit as entries
from pairwarden.store.schema.audit_tables import audit_anchors
from pairwarden.store.transaction import Transaction
from pairwarden.text import fingerprint

ENTRIES_PER_DELETION = 2000

_THROUGH = "audit_archived_through"


@dataclass(frozen=True)
class Start:
    through: int  # the number of the last archived entry, or 0
    heads: Mapping[str, Head]  # the last archived entry of each chain

    @property
    def digest(self) -> str:
        return fingerprint(self.through, sorted([chain, *head] for chain, head in self.heads.items()))


def archived_through(tx: Transaction) -> int:
    return key_values.get(tx, _THROUGH) or 0


def start(tx: Transaction) -> Start:
    through = archived_through(tx)
    return Start(through, {chain: Head(link, digest) for chain, link, digest in tx.run(select(audit_anchors))})


def move_start(tx: Transaction, old: Start, new: Start, *, file: str, sha256: str) -> None:
    """Once the entries in between are safe in that file. The log itself says so, and vouches for the new start."""
    count = sum(head.link - old.heads.get(chain, Head()).link for chain, head in new.heads.items())
    details = {"entries": count, "through": new.through, "start": new.digest, "file": file, "sha256": sha256}
    audit.record(tx, EVERYONE, ARCHIVED, **details)
    if archived_through(tx) != old.through:
        raise StoreUnavailable("Another command has just archived the audit log.", next_step="Run this one again.")
    moved = [{"chain": chain, **head._asdict()} for chain, head in new.heads.items() if head != old.heads.get(chain)]
    tx.upsert(audit_anchors, moved)
    key_values.put(tx, _THROUGH, new.through)


def delete_some_archived(tx: Transaction) -> bool:
    """Whether there were any."""
    archived = select(entries.c.seq).where(entries.c.seq <= archived_through(tx)).order_by(entries.c.seq)
    numbers = tx.run(archived.limit(ENTRIES_PER_DELETION)).scalars().all()
    if numbers:
        tx.run(delete(entries).where(entries.c.seq <= numbers[-1]))
    return bool(numbers)
