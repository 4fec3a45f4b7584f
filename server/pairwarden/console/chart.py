"""The geometry of the spending chart. Lengths are percentages, so its labels keep their size at any width."""

from dataclasses import dataclass
from decimal import Decimal

from pairwarden.owner.spending import Bucket, Unit

BUCKETS: dict[Unit, int] = {"hour": 24, "day": 14}

_LABEL_EVERY: dict[Unit, int] = {"hour": 6, "day": 4}
_ROUND_TOPS = (1, 2, 4, 6, 8, 10)
_LOWEST_BAR = 1.5  # so that a cent still shows beside ten dollars


@dataclass(frozen=True)
class Bar:
    label: str
    amount: Decimal
    left: float
    width: float
    height: float
    labelled: bool


@dataclass(frozen=True)
class Chart:
    unit: Unit
    bars: list[Bar]
    top: Decimal
    total: Decimal


def draw(buckets: list[Bucket], unit: Unit) -> Chart:
    top, slot = _round_up(max(bucket.amount for bucket in buckets)), 100 / len(buckets)
    bars = [
        Bar(
            label=f"{bucket.start:%H:%M}" if unit == "hour" else f"{bucket.start.day} {bucket.start:%b}",
            amount=bucket.amount,
            left=round(slot * (index + 0.15), 2),
            width=round(slot * 0.7, 2),
            height=max(round(float(bucket.amount / top) * 100, 2), _LOWEST_BAR) if bucket.amount else 0,
            labelled=(len(buckets) - 1 - index) % _LABEL_EVERY[unit] == 0,
        )
        for index, bucket in enumerate(buckets)
    ]
    return Chart(unit, bars, top, sum((bucket.amount for bucket in buckets), Decimal(0)))


def _round_up(amount: Decimal) -> Decimal:
    amount = max(amount, Decimal("0.02"))
    return next(top for step in _ROUND_TOPS if (top := Decimal(step).scaleb(amount.adjusted())) >= amount)
