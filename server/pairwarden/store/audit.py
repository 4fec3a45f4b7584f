"""The audit log. Each entry's hash covers the entry and the hash before it in its chain.

- An entry is written in the transaction of the thing that it records, so neither exists without the other.
- Each agent of a fleet has a chain of its own, so that none waits for another. The main chain has the default agent's
  entries, those about everyone, and the checkpoints that tie the other chains to it.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Row, Text, bindparam, func, insert, select, type_coerce, union

from pairwarden.redaction import scrub_json
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.store.schema.audit_tables import audit, audit_anchors
from pairwarden.store.transaction import Transaction
from pairwarden.text import fingerprint, parse_json, time_text, without_none

EVERYONE = "*"
MAIN_CHAIN = ""
GENESIS = "0" * 64
CHECKPOINT = "audit.checkpoint"
ARCHIVED = "audit.archived"

_NEWEST = select(audit.c.link, audit.c.hash).order_by(audit.c.link.desc()).limit(1)
_HEAD = _NEWEST.where(audit.c.chain == bindparam("chain"))
_ANCHOR = select(audit_anchors.c.link, audit_anchors.c.hash).where(audit_anchors.c.chain == bindparam("chain"))
_APPEND = insert(audit).inline()
# The details come as stored, so that an entry which someone has mangled can still be listed and named.
_ENTRIES = select(
    audit.c.seq,
    audit.c.link,
    audit.c.chain,
    audit.c.at,
    audit.c.agent,
    audit.c.event,
    audit.c.subject,
    type_coerce(audit.c.details, Text),
    audit.c.hash,
)


class Head(NamedTuple):
    """The end of a chain."""

    link: int = 0
    hash: str = GENESIS


@dataclass(frozen=True)
class Entry:
    seq: int  # rises through the whole log, with gaps on PostgreSQL
    at: str
    agent: str
    event: str
    subject: str
    details: dict[str, Any]
    hash: str
    chain: str
    link: int  # counts the entries of its chain, and is hashed under the name `seq`

    def follows(self, previous_hash: str) -> bool:
        hashed = {name: getattr(self, name) for name in ("at", "agent", "event", "subject", "details")}
        return bool(self.hash == fingerprint(previous_hash, {"seq": self.link, **hashed}))

    def as_dict(self) -> dict[str, Any]:
        """`chain` and `link` are left out where they say nothing, as in a log with one chain."""
        fields = dict(vars(self))
        if (self.chain, self.link) == (MAIN_CHAIN, self.seq):
            del fields["chain"], fields["link"]
        return fields


def record(tx: Transaction, agent: str, event: str, subject: str = "", /, **details: Any) -> None:
    """Only inside `Store.write`."""
    chain = _chain_of(agent)
    tx.lock_agent(chain or DEFAULT_AGENT)
    head = head_of(tx, chain)
    fields = {
        "at": time_text(tx.now),
        "agent": agent,
        "event": event,
        "subject": subject,
        "details": scrub_json(without_none(details)),
    }
    link = head.link + 1
    head = tx.notes[audit, chain] = Head(link, fingerprint(head.hash, {"seq": link, **fields}))
    tx.append(_APPEND, **fields, chain=chain, link=link, hash=head.hash)


def head_of(tx: Transaction, chain: str) -> Head:
    known = tx.notes.get((audit, chain)) or tx.run(_HEAD, chain=chain).first() or tx.run(_ANCHOR, chain=chain).first()
    return Head(*known or ())


def read_heads(tx: Transaction, chains: Sequence[str]) -> None:
    """Finds out in one query which of many chains are empty. Only in a write that stops all others."""
    begun = union(*(select(table.c.chain).where(table.c.chain.in_(chains)) for table in (audit, audit_anchors)))
    for chain in set(chains) - set(tx.run(begun).scalars()):
        tx.notes[audit, chain] = Head()


def settled_through(tx: Transaction) -> int:
    """Only in a read. No entry with this number or a lower one is still to come."""
    last: int = tx.run(select(func.max(audit.c.seq))).scalar() or 0
    tx.wait_for_appends()
    return last


def entries_after(tx: Transaction, seq: int | None, limit: int, *, through: int | None = None) -> list[Entry]:
    """Oldest first; with None, from the very first."""
    query = _ENTRIES.order_by(audit.c.seq).limit(limit)
    if seq is not None:
        query = query.where(audit.c.seq > seq)
    if through is not None:
        query = query.where(audit.c.seq <= through)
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
        query = query.where(audit.c.agent.in_([agent, EVERYONE]), audit.c.event != CHECKPOINT)
    if subject is not None:
        query = query.where(audit.c.subject == subject)
    if except_event is not None:
        query = query.where(audit.c.event != except_event)
    return [_entry(row) for row in tx.run(query)]


def _chain_of(agent: str) -> str:
    return MAIN_CHAIN if agent in (EVERYONE, DEFAULT_AGENT) else agent


def _entry(row: Row[*tuple[Any, ...]]) -> Entry:
    chain, at, agent, event, subject, stored, digest = map(str, row[2:])
    details = None
    with suppress(ValueError):
        details = parse_json(stored)
    if not isinstance(details, dict):
        details = {"mangled": stored}
    return Entry(row.seq, at, agent, event, subject, details, digest, chain, row.link if type(row.link) is int else 0)
