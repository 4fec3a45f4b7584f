"""The audit log. Each entry's hash covers the entry and the hash before it.

An entry is written in the transaction of the thing that it records, so neither exists without the other.
"""

from dataclasses import asdict, dataclass
from typing import Any

from sqlalchemy import insert, select

from pairwarden.redaction import scrub_json
from pairwarden.store.schema import audit
from pairwarden.store.transaction import Transaction
from pairwarden.text import fingerprint, time_text, without_none

EVERYONE = "*"
GENESIS = "0" * 64

_HEAD = select(audit.c.seq, audit.c.hash).order_by(audit.c.seq.desc()).limit(1)
_APPEND = insert(audit)


@dataclass(frozen=True)
class Entry:
    seq: int
    at: str
    agent: str
    event: str
    subject: str
    details: dict[str, Any]
    hash: str

    def follows(self, previous_hash: str) -> bool:
        fields = asdict(self)
        return bool(fields.pop("hash") == fingerprint(previous_hash, fields))


def record(tx: Transaction, agent: str, event: str, subject: str = "", /, **details: Any) -> None:
    """Only inside `Store.write`, whose single writer keeps the chain in one line."""
    seq, previous_hash = tx.run(_HEAD).first() or (0, GENESIS)
    fields = {
        "seq": seq + 1,
        "at": time_text(tx.now),
        "agent": agent,
        "event": event,
        "subject": subject,
        "details": scrub_json(without_none(details)),
    }
    tx.run(_APPEND, **fields, hash=fingerprint(previous_hash, fields))


def entries_after(tx: Transaction, seq: int, limit: int) -> list[Entry]:
    query = select(audit).where(audit.c.seq > seq).order_by(audit.c.seq).limit(limit)
    return [Entry(*row) for row in tx.run(query)]


def newest_entries(
    tx: Transaction,
    limit: int,
    *,
    before: int | None = None,
    agent: str | None = None,
    subject: str | None = None,
) -> list[Entry]:
    query = select(audit).order_by(audit.c.seq.desc()).limit(limit)
    if before is not None:
        query = query.where(audit.c.seq < before)
    if agent is not None:
        query = query.where(audit.c.agent.in_([agent, EVERYONE]))
    if subject is not None:
        query = query.where(audit.c.subject == subject)
    return [Entry(*row) for row in tx.run(query)]
