"""Records that are kept by id until they expire, such as quotes, where every process can find them."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import bindparam, delete, insert, select

from pairwarden.store.schema import handles
from pairwarden.store.transaction import Transaction

_ADD = insert(handles)
_GET = select(handles.c.content).where(handles.c.agent == bindparam("agent"), handles.c.id == bindparam("id"))


def keep(tx: Transaction, agent: str, kind: str, contents: Mapping[str, Any], seconds: float) -> None:
    tx.upsert(handles, [_row(agent, kind, handle, content, tx.now + seconds) for handle, content in contents.items()])


def add_at_commit(tx: Transaction, agent: str, kind: str, handle: str, content: Any, seconds: float) -> None:
    """For an id that is new."""
    tx.append(_ADD, **_row(agent, kind, handle, content, tx.now + seconds))


def get(tx: Transaction, agent: str, kind: str, handle: str) -> Any:
    row = tx.run(_GET, agent=agent, id=f"{kind}:{handle}").first()
    return None if row is None else row.content


def prune(tx: Transaction) -> None:
    tx.run(delete(handles).where(handles.c.keep_until < tx.now))


def _row(agent: str, kind: str, handle: str, content: Any, keep_until: float) -> dict[str, Any]:
    return {"agent": agent, "id": f"{kind}:{handle}", "content": content, "keep_until": keep_until}
