"""Pairings in the store. Each change starts from the stored record, in one transaction, so none undoes another."""

import json
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from sqlalchemy import Row, Text, bindparam, select, type_coerce

from pairwarden.budget import approvals
from pairwarden.context import AgentContext
from pairwarden.market.pairing.record import PairingRecord
from pairwarden.market.refusals import refusal
from pairwarden.store import audit
from pairwarden.store.schema import pairings
from pairwarden.store.transaction import Transaction

DUE_AT_ONCE = 20

_ROWS = select(
    pairings.c.agent, type_coerce(pairings.c.record, Text).label("text"), pairings.c.sealed_token, pairings.c.sync_at
)
_OF_AGENT = _ROWS.where(pairings.c.agent == bindparam("agent")).order_by(pairings.c.machine_id)
_ONE = _OF_AGENT.where(pairings.c.machine_id == bindparam("machine_id"))
_DUE = select(pairings.c.agent, pairings.c.machine_id).where(pairings.c.sync_at <= bindparam("now")).limit(DUE_AT_ONCE)

_CHANGES = ("pairing.paused", "pairing.resumed", "pairing.revoked", "pairing.changed_elsewhere", "policy.changed")


def load(tx: Transaction, agent: str, machine_id: str) -> PairingRecord | None:
    row = tx.run(_ONE, agent=agent, machine_id=machine_id).first()
    return None if row is None else _record(row)


def get(tx: Transaction, agent: str, machine_id: str) -> PairingRecord:
    if (record := load(tx, agent, machine_id)) is None:
        raise refusal("AGENT_PAIRING_REQUIRED")
    return record


def load_all(tx: Transaction, agent: str, limit: int | None = None) -> list[PairingRecord]:
    records = (_record(row) for row in tx.run(_OF_AGENT.limit(limit), agent=agent))
    return [record for record in records if record.pairing_id is not None]


def with_agents(tx: Transaction, agent: str | None) -> list[tuple[str, PairingRecord]]:
    """Also those whose pairing is still being made."""
    return [(row.agent, _record(row)) for row in (tx.run(_ROWS) if agent is None else tx.run(_OF_AGENT, agent=agent))]


def due(tx: Transaction) -> list[tuple[str, str]]:
    """The agent and the machine of each pairing that a server should bring in step."""
    return [(row.agent, row.machine_id) for row in tx.run(_DUE, now=tx.now)]


def save(tx: Transaction, agent: str, record: PairingRecord, event: str | None = None, /, **details: Any) -> None:
    columns = {"sealed_token": record.sealed_token, "sync_at": record.sync_at}
    row = {"agent": agent, "machine_id": record.machine_id, "record": record.to_json(without=set(columns))}
    tx.upsert(pairings, [row | columns])
    if event is not None:
        audit.record(tx, agent, event, record.machine_id, **details)
    if event in _CHANGES:
        approvals.end_for_pairing(tx, agent, record.machine_id)


async def change(
    context: AgentContext,
    machine_id: str,
    edit: Callable[[PairingRecord], PairingRecord],
    event: str | None = None,
    /,
    **details: Any,
) -> PairingRecord:
    def work(tx: Transaction) -> PairingRecord:
        before = get(tx, context.name, machine_id)
        if (after := edit(before)) != before or event is not None:
            save(tx, context.name, after, event, **details)
        return after

    return await context.store.write(work)


def _record(row: Row[*tuple[Any, ...]]) -> PairingRecord:
    return _parsed(row.text, row.sealed_token, row.sync_at)


@lru_cache(maxsize=512)  # one order reads its pairing before each request
def _parsed(text: str, sealed_token: bytes | None, sync_at: float | None) -> PairingRecord:
    return PairingRecord(**json.loads(text), sealed_token=sealed_token, sync_at=sync_at)
