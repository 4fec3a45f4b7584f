"""Subscriptions to devices' events."""

from sqlalchemy import Column, Double, Integer, Table

from pairwarden.store.schema.columns import AnyText, Json, metadata

subscriptions = Table(
    "subscriptions",
    metadata,
    Column("agent", AnyText, primary_key=True),
    Column("id", AnyText, primary_key=True),
    Column("machine_id", AnyText, nullable=False),
    Column("pairing_id", AnyText, nullable=False),
    Column("about", Json, nullable=False),
    Column("status", AnyText, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("market_cursor", AnyText),
    Column("received", Integer, nullable=False),
    Column("delivered", Integer, nullable=False),
)

device_events = Table(
    "device_events",
    metadata,
    Column("agent", AnyText, primary_key=True),
    Column("subscription_id", AnyText, primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("market_id", AnyText),
    Column("event", Json, nullable=False),
)
