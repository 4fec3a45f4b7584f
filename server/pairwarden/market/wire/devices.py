"""Subscriptions to a device, and their events."""

from typing import Any

from pairwarden.market.wire.base import Id, Wire


class Subscription(Wire):
    id: Id
    status: Id
    device_id: str = ""
    resource: str = ""
    expires_at: str | None = None
    created_at: str | None = None


class Subscribed(Wire):
    """The result of a subscription's order."""

    subscription: Subscription


class Sample(Wire):
    value: Any = None
    units: Any = None
    observed_at: str | None = None
    command_id: str | None = None


class DataEvent(Wire):
    kind: str = "notification"
    stale: bool = False
    sample: Sample
