"""Requests whose maker has not been shown how they ended. Until then the same request means the same thing.

A request is known by its subject: the id of its purchase or withdrawal. Each function is part of one transaction.
"""

from sqlalchemy import bindparam, delete

from pairwarden.store.schema import open_requests
from pairwarden.store.transaction import Transaction

_CLOSE = delete(open_requests).where(open_requests.c.subject == bindparam("closed"))


def add(tx: Transaction, agent: str, subject: str, fingerprint: str | None = None) -> None:
    tx.upsert(open_requests, [{"subject": subject, "agent": agent, "fingerprint": fingerprint}])


def close(tx: Transaction, subject: str) -> bool:
    """Whether it was open."""
    return tx.run(_CLOSE, closed=subject).rowcount > 0
