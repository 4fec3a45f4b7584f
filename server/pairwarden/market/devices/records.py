"""Subscriptions, and the events that have arrived for each.

Events are numbered from 1 as they are stored, in the same transaction that moves the market's cursor. So a crash
can neither lose nor repeat one, and a number is a cursor that stays good when the market has forgotten the event.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from sqlalchemy import delete, select

from pairwarden.store.schema.devices_tables import device_events, subscriptions
from pairwarden.store.transaction import Transaction

KEPT_SECONDS = 7 * 24 * 3600
READ_EVENTS_KEPT = 1000


@dataclass(frozen=True)
class Subscription:
    agent: str
    id: str
    machine_id: str
    pairing_id: str
    about: dict[str, Any]  # the device, the resource and the expiry, as the model is shown them
    status: str
    created_at: float
    market_cursor: str | None = None
    received: int = 0  # the number of the last event that is stored
    delivered: int = 0  # the number of the last one that a caller was given

    @property
    def is_live(self) -> bool:
        return self.status in ("pending", "active")


def load(tx: Transaction, agent: str, subscription_id: str) -> Subscription | None:
    found = tx.run(select(subscriptions).where(subscriptions.c.agent == agent, subscriptions.c.id == subscription_id))
    return next((Subscription(**row) for row in found.mappings()), None)


def load_all(tx: Transaction, agent: str) -> list[Subscription]:
    """The newest first."""
    query = select(subscriptions).where(subscriptions.c.agent == agent).order_by(subscriptions.c.created_at.desc())
    return [Subscription(**row) for row in tx.run(query).mappings()]


def save(tx: Transaction, subscription: Subscription) -> Subscription:
    tx.upsert(subscriptions, [asdict(subscription)])
    return subscription


def add(tx: Transaction, subscription: Subscription) -> Subscription:
    """Keeps one that is known already as it is, and drops the agent's old ones."""
    agent = subscription.agent
    is_old = (subscriptions.c.agent == agent, subscriptions.c.created_at < tx.now - KEPT_SECONDS)
    of_old = device_events.c.subscription_id.in_(select(subscriptions.c.id).where(*is_old))
    tx.run(delete(device_events).where(device_events.c.agent == agent, of_old))
    tx.run(delete(subscriptions).where(*is_old))
    return load(tx, agent, subscription.id) or save(tx, subscription)


def append(tx: Transaction, subscription: Subscription, events: Sequence[tuple[str | None, Any]]) -> Subscription:
    """Stores the events whose market ids are new, and drops those that were read long ago."""
    seen = set(tx.run(select(device_events.c.market_id).where(*_of(subscription))).scalars())
    rows: list[dict[str, Any]] = []
    for market_id, event in events:
        if market_id is None or market_id not in seen:
            seen.add(market_id)
            key = {"agent": subscription.agent, "subscription_id": subscription.id}
            rows.append(key | {"number": subscription.received + len(rows) + 1, "market_id": market_id, "event": event})
    tx.upsert(device_events, rows)
    long_read = device_events.c.number <= subscription.delivered - READ_EVENTS_KEPT
    tx.run(delete(device_events).where(*_of(subscription), long_read))
    return save(tx, replace(subscription, received=subscription.received + len(rows)))


def events_after(tx: Transaction, subscription: Subscription, number: int, limit: int) -> list[tuple[int, Any]]:
    query = select(device_events.c.number, device_events.c.event).where(
        *_of(subscription), device_events.c.number > number
    )
    return [(row.number, row.event) for row in tx.run(query.order_by(device_events.c.number).limit(limit))]


def _of(subscription: Subscription) -> tuple[Any, Any]:
    return device_events.c.agent == subscription.agent, device_events.c.subscription_id == subscription.id
