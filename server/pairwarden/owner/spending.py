"""Spending over time, in the owner's own hours and days. A confirmed refund is left out."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from typing import Literal

from pairwarden.budget import ledger
from pairwarden.runtime import Runtime
from pairwarden.store.transaction import Transaction

Unit = Literal["hour", "day"]


@dataclass(frozen=True)
class Bucket:
    start: datetime  # local time
    amount: Decimal


async def spending(runtime: Runtime, unit: Unit, count: int, agent: str | None = None) -> list[Bucket]:
    """The last `count` hours or days, oldest first, empty ones included."""
    scope = ledger.OVERALL if agent is None else ledger.agent_scope(agent)

    def read(tx: Transaction) -> list[Bucket]:
        starts = _starts(datetime.fromtimestamp(tx.now, UTC).astimezone(), unit, count)
        edges, amounts = [start.timestamp() for start in starts], [Decimal(0)] * count
        for spent_at, amount in ledger.spending_since(tx, scope, edges[0] - 1):
            if spent_at >= edges[0]:
                amounts[bisect_right(edges, spent_at) - 1] += amount
        return [Bucket(start, amount) for start, amount in zip(starts, amounts, strict=True)]

    return await runtime.store.read(read)


def _starts(now: datetime, unit: Unit, count: int) -> list[datetime]:
    ages = reversed(range(count))
    if unit == "hour":
        hour = now.replace(minute=0, second=0, microsecond=0)
        return [(hour - timedelta(hours=age)).astimezone() for age in ages]
    # By the calendar, since a day is not 24 hours long when the clocks change.
    return [datetime.combine(now.date() - timedelta(days=age), time()).astimezone() for age in ages]
