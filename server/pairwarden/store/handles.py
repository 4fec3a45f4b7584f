"""Things that the model holds by id for a while, kept where every process can find them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import bindparam, delete, select

from pairwarden.store.schema import handles
from pairwarden.store.transaction import Transaction

_GET = select(handles.c.content).where(handles.c.agent == bindparam("agent"), handles.c.id == bindparam("id"))


class Deposit(NamedTuple):
    agent: str
    kind: str
    contents: Mapping[str, Any]
    seconds: float


def keep(tx: Transaction, agent: str, kind: str, contents: Mapping[str, Any], seconds: float) -> None:
    keep_each(tx, [Deposit(agent, kind, contents, seconds)])


def keep_each(tx: Transaction, deposits: Sequence[Deposit]) -> list[None]:
    rows = [
        {"agent": agent, "id": f"{kind}:{handle}", "content": content, "keep_until": tx.now + seconds}
        for agent, kind, contents, seconds in deposits
        for handle, content in contents.items()
    ]
    tx.upsert(handles, rows)
    return [None] * len(deposits)


def get(tx: Transaction, agent: str, kind: str, handle: str) -> Any:
    row = tx.first(_GET, agent=agent, id=f"{kind}:{handle}")
    return None if row is None else row.content


def prune(tx: Transaction) -> None:
    tx.run(delete(handles).where(handles.c.keep_until < tx.now))
