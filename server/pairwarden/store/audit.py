"""The audit log. Each entry's hash covers the entry and the hash before it.

An entry is written in the transaction of the thing that it records, so neither exists without the other.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Row, Text, insert, select, type_coerce

from pairwarden.redaction import scrub_json
from pairwarden.store.schema import audit
from pairwarden.store.transaction import Transaction
from pairwarden.text import fingerprint, parse_json, time_text, without_none

EVERYONE = "*"
GENESIS = "0" * 64

_HEAD = select(audit.c.seq, audit.c.hash).order_by(audit.c.seq.desc()).limit(1)
_APPEND = insert(audit)
# The details come as stored, so that an entry which someone has mangled can still be listed and named.
_ENTRIES = select(
    audit.c.seq,
    audit.c.at,
    audit.c.agent,
    audit.c.event,
    audit.c.subject,
    type_coerce(audit.c.details, Text),
    audit.c.hash,
)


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
        fields = dict(vars(self))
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


def entries_after(tx: Transaction, seq: int | None, limit: int) -> list[Entry]:
    """Oldest first; with None, from the very first."""
    query = _ENTRIES.order_by(audit.c.seq).limit(limit)
    if seq is not None:
        query = query.where(audit.c.seq > seq)
    return [_entry(row) for row in tx.run(query)]


def newest_entries(
    tx: Transaction,
    limit: int,
    *,
    before: int | None = None,
    agent: str | None = None,
    subject: str | None = None,
    except_event: str | None = None,
) -> list[Entry]:
    query = _ENTRIES.order_by(audit.c.seq.desc()).limit(limit)
    if before is not None:
        query = query.where(audit.c.seq < before)
    if agent is not None:
        query = query.where(audit.c.agent.in_([agent, EVERYONE]))
    if subject is not None:
        query = query.where(audit.c.subject == subject)
    if except_event is not None:
        query = query.where(audit.c.event != except_event)
    return [_entry(row) for row in tx.run(query)]


def _entry(row: Row[*tuple[Any, ...]]) -> Entry:
    at, agent, event, subject, stored, digest = map(str, row[1:])
    details = None
    with suppress(ValueError):
        details = parse_json(stored)
    return Entry(
        row[0], at, agent, event, subject, details if isinstance(details, dict) else {"mangled": stored}, digest
    )
