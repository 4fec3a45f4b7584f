"""The ledger: what is held and what was spent, per scope.

- A purchase has one row in each scope that limits it. A row is `held`, then `spent` or `presumed`, perhaps then
  `refunded`. A released hold is deleted; the audit log keeps the history.
- A hold counts until it is settled, however old. Spending counts from when it was settled.
- Each spent row carries the scope's running total, and its time never runs backwards within the scope. So the
  spending of any period is the difference of two rows, and setting the clock back frees nothing.
- A presumed spend is dated in the past and may be taken back, so it has no running total. Like refunds, these are
  rare, and are added up one by one.
- So is an `unordered` spend, whose scope has a row that is dated far ahead. Either date may be the wrong one. It counts
  from its own, and again from that row's (`recounted_at`) should the clock leap there before it has left the day.
- Every stored scope belongs to one agent, whose writes take turns. `OVERALL` is not stored: it is the sum of the
  agents' scopes, so different agents never write to the same total.
"""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Double,
    Integer,
    Select,
    Text,
    bindparam,
    case,
    delete,
    func,
    insert,
    literal_column,
    select,
    union_all,
    update,
)

from pairwarden.budget.money import from_ledger_units, to_ledger_units
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.store import overall_bound
from pairwarden.store.schema import agents, ledger
from pairwarden.store.transaction import Transaction

HOUR = 60 * 60
DAY = 24 * HOUR
MONTH = 30 * DAY
OVERALL = "overall"
CLOCK_SLIP = HOUR  # a time further ahead than this is a wrong date, and later rows do not follow it


@dataclass(frozen=True)
class Usage:
    spent: Decimal  # in the last 24 hours
    held: Decimal
    spent_in_month: Decimal | None = None
    purchases_in_hour: int | None = None


class Wanted(NamedTuple):
    """A scope, and which figures are worked out beyond the day's."""

    scope: str
    month: bool = False
    hour: bool = False


def agent_scope(agent: str) -> str:
    return f"agent:{agent}"


def machine_scope(agent: str, machine_id: str) -> str:
    return f"machine:{agent}:{machine_id}"


def seller_scope(agent: str, seller_id: str) -> str:
    return f"seller:{agent}:{seller_id}"


def _constant(text: str) -> ColumnElement[str]:
    return literal_column(f"'{text}'", Text)


_ZERO, _ONE = literal_column("0", Integer), literal_column("1", Integer)
_HELD, _SPENT, _PRESUMED, _REFUNDED = (
    ledger.c.state == _constant(state) for state in ("held", "spent", "presumed", "refunded")
)
_ONE_BY_ONE = ledger.c.state.in_([_constant("presumed"), _constant("unordered")])
_OF_PURCHASE = ledger.c.purchase_id == bindparam("purchase")
_NOW = bindparam("now", type_=Double)
_SOON = _NOW + literal_column(str(CLOCK_SLIP), Integer)
_IS_RECOUNTED = ledger.c.recounted_at.is_not(None) & (ledger.c.recounted_at <= _SOON)
_EARLIER = ledger.alias("earlier")
_NAMES = union_all(select(_constant(DEFAULT_AGENT).label("name")), select(agents.c.name)).subquery("names")
_EACH_AGENT = _constant(agent_scope("")).concat(_NAMES.c.name)


def _last_spent(column: str, scope: ColumnElement[str], *conditions: ColumnElement[bool]) -> ColumnElement[Any]:
    row = _EARLIER.c
    query = select(row[column]).where(row.scope == scope, row.spent_at.is_not(None), row.running_total.is_not(None))
    newest_first = query.where(*conditions).order_by(row.spent_at.desc(), row.running_total.desc())
    return newest_first.limit(_ONE).offset(_ZERO).correlate_except(_EARLIER).scalar_subquery()


def _total(scope: ColumnElement[str], *conditions: ColumnElement[bool]) -> ColumnElement[Any]:
    query = select(func.sum(ledger.c.units)).where(ledger.c.scope == scope, *conditions)
    return func.coalesce(query.correlate_except(ledger).scalar_subquery(), _ZERO)


def _spent(scope: ColumnElement[str], start: str) -> ColumnElement[Any]:
    since = ledger.c.spent_at > bindparam(start)
    return (
        func.coalesce(_last_spent("running_total", scope), _ZERO)
        - func.coalesce(_last_spent("running_total", scope, _EARLIER.c.spent_at <= bindparam(start)), _ZERO)
        + _total(scope, _ONE_BY_ONE, since | (_IS_RECOUNTED & (ledger.c.recounted_at > bindparam(start))))
        - _total(scope, _REFUNDED, since, ledger.c.running_total.is_not(None))
    )


def _figures(scope: ColumnElement[str], month: bool, hour: bool) -> list[ColumnElement[Any]]:
    figures = [_spent(scope, "day_ago"), _total(scope, _HELD, ~_OF_PURCHASE)]
    if month:
        figures.append(_spent(scope, "month_ago"))
    if hour:  # the limit that asks for this count also keeps it small
        started = select(func.count()).where(ledger.c.scope == scope, ledger.c.held_at > bindparam("hour_ago"))
        figures.append(started.where(~_OF_PURCHASE).correlate_except(ledger).scalar_subquery())
    return figures


@cache
def _usage_query(shapes: tuple[tuple[bool, bool, bool], ...]) -> Select[*tuple[Any, ...]]:
    columns: list[ColumnElement[Any]] = []
    for number, (overall, month, hour) in enumerate(shapes):
        if overall:
            each = _figures(_EACH_AGENT, month, hour)
            columns += (select(func.sum(figure)).select_from(_NAMES).scalar_subquery() for figure in each)
        else:
            columns += _figures(bindparam(f"scope_{number}", type_=ledger.c.scope.type), month, hour)
    return select(*columns)


_BY_AGENT = select(_NAMES.c.name, *_figures(_EACH_AGENT, month=True, hour=False))
_HOLD = insert(ledger)
_RELEASE = delete(ledger).where(_OF_PURCHASE, _HELD)
_SETTLE = update(ledger).where(_OF_PURCHASE, _HELD)
_LATEST = func.coalesce(_last_spent("spent_at", ledger.c.scope, _EARLIER.c.spent_at > _NOW), _NOW)
_IS_IN_ORDER = _LATEST <= _SOON
_SPEND = _SETTLE.values(
    state=case((_IS_IN_ORDER, _constant("spent")), else_=_constant("unordered")),
    spent_at=case((_IS_IN_ORDER, _LATEST), else_=_NOW),
    recounted_at=case((~_IS_IN_ORDER, _LATEST)),
    running_total=case(
        (_IS_IN_ORDER, ledger.c.units + func.coalesce(_last_spent("running_total", ledger.c.scope), _ZERO))
    ),
)
_PRESUME = _SETTLE.values(
    state=_constant("presumed"), spent_at=case((ledger.c.held_at > _NOW, ledger.c.held_at), else_=_NOW)
)
_UNSPEND = delete(ledger).where(_OF_PURCHASE, _PRESUMED)
_REFUND = update(ledger).where(_OF_PURCHASE, _SPENT | _ONE_BY_ONE).values(state=_constant("refunded"), refunded_at=_NOW)


def usage(tx: Transaction, scope: str) -> Usage:
    return usages(tx, [Wanted(scope)])[scope]


def usages(tx: Transaction, wanted: Sequence[Wanted], apart_from: str = "") -> dict[str, Usage]:
    """In one statement, since each is a round trip."""
    if not wanted:
        return {}
    query = _usage_query(tuple((scope == OVERALL, month, hour) for scope, month, hour in wanted))
    named = {f"scope_{number}": one.scope for number, one in enumerate(wanted)}
    row = iter(tx.run(query, purchase=apart_from, **_starts(tx), **named).one())
    return {
        scope: Usage(
            spent=from_ledger_units(next(row)),
            held=from_ledger_units(next(row)),
            spent_in_month=from_ledger_units(next(row)) if month else None,
            purchases_in_hour=int(next(row)) if hour else None,
        )
        for scope, month, hour in wanted
    }


def overall_units() -> ColumnElement[Any]:
    """What all agents have spent since the value `day_ago`, and hold apart from `purchase`."""
    spent, held = _figures(_EACH_AGENT, month=False, hour=False)
    return select(func.sum(spent + held)).select_from(_NAMES).scalar_subquery()


def usage_by_agent(tx: Transaction) -> dict[str, Usage]:
    """Every agent's day, holds and month, in one statement."""
    rows = tx.run(_BY_AGENT, purchase="", **_starts(tx))
    return {
        name: Usage(from_ledger_units(day), from_ledger_units(held), from_ledger_units(month))
        for name, day, held, month in rows
    }


def _starts(tx: Transaction) -> dict[str, float]:
    return {"now": tx.now, "hour_ago": tx.now - HOUR, "day_ago": tx.now - DAY, "month_ago": tx.now - MONTH}


def in_scope(scope: str) -> ColumnElement[bool]:
    return ledger.c.scope.in_(select(_EACH_AGENT)) if scope == OVERALL else ledger.c.scope == scope


def is_empty(tx: Transaction, scope: str) -> bool:
    return tx.run(select(ledger.c.scope).where(in_scope(scope)).limit(1)).first() is None


def spending_since(tx: Transaction, scope: str, since: float) -> Iterable[tuple[float, Decimal]]:
    """Each settled, unrefunded amount with its time, oldest first."""
    again = select(ledger.c.recounted_at, ledger.c.units).where(in_scope(scope), _ONE_BY_ONE, _IS_RECOUNTED)
    recounted = sorted((at, units) for at, units in tx.run(again, now=tx.now) if at > since)
    query = select(ledger.c.spent_at, ledger.c.units).where(in_scope(scope), ~_REFUNDED, ledger.c.spent_at > since)
    with tx.run(query.where(~_IS_RECOUNTED).order_by(ledger.c.spent_at), now=tx.now) as rows:
        yield from ((at, from_ledger_units(units)) for at, units in heapq.merge(map(tuple, rows), recounted))


def frees_at(tx: Transaction, scope: str, needed: Decimal, window: int = DAY) -> float | None:
    """When `needed` dollars will have left the window; None if waiting alone cannot free that much."""
    for spent_at, amount in spending_since(tx, scope, tx.now - window):
        needed -= amount
        if needed <= 0:
            return spent_at + window
    return None


def next_purchase_at(tx: Transaction, scope: str, per_hour: int, apart_from: str = "") -> float:
    """When fewer than `per_hour` purchases will have started within the hour."""
    newest_first = select(ledger.c.held_at).where(in_scope(scope), ~_OF_PURCHASE).order_by(ledger.c.held_at.desc())
    started: float | None = tx.run(newest_first.limit(1).offset(per_hour - 1), purchase=apart_from).scalar()
    return tx.now if started is None else started + HOUR


def hold(
    tx: Transaction, purchase_id: str, scopes: Iterable[str], amount: Decimal, *, is_checked: bool = False
) -> None:
    """Check the limits in the same transaction. `is_checked` says that `overall.keep_within` follows."""
    if amount > 0:
        row = {"purchase_id": purchase_id, "state": "held", "units": to_ledger_units(amount), "held_at": tx.now}
        tx.run_many(_HOLD, [row | {"scope": scope} for scope in scopes if scope != OVERALL])
        if not is_checked:
            overall_bound.forget(tx)


def release(tx: Transaction, purchase_id: str) -> None:
    """Only when it is certain that no money moved."""
    tx.run(_RELEASE, purchase=purchase_id)


def spend(tx: Transaction, purchase_id: str, at: float | None = None) -> None:
    """With `at`, the spend is only presumed: it counts from that time, and `unspend` can take it back."""
    tx.run(_SPEND if at is None else _PRESUME, purchase=purchase_id, now=tx.now if at is None else at)


def unspend(tx: Transaction, purchase_id: str) -> None:
    """Takes back a presumed spend, once it is certain that no money moved."""
    tx.run(_UNSPEND, purchase=purchase_id)


def refund(tx: Transaction, purchase_id: str) -> None:
    """Only on the word of the chain or the owner."""
    tx.run(_REFUND, purchase=purchase_id, now=tx.now)


def trust_own_dates(tx: Transaction) -> None:
    """An unordered spend that has left the day while the clock is still behind is not counted again."""
    lapsed = (ledger.c.spent_at < tx.now - DAY, ledger.c.recounted_at > tx.now + CLOCK_SLIP)
    tx.run(update(ledger).where(*lapsed).values(recounted_at=None))


def dated_ahead(tx: Transaction, scope: str) -> list[str]:
    """The purchases that count as spent at a time which has not come, so that they would linger in every period."""
    ahead = select(ledger.c.purchase_id).where(in_scope(scope), ledger.c.spent_at > tx.now + CLOCK_SLIP)
    return list(tx.run(ahead.order_by(ledger.c.spent_at)).scalars())


def redate(tx: Transaction) -> None:
    """Dates those when they began, or now. They are the last of their scopes, so no running total comes after them."""
    soon = tx.now + CLOCK_SLIP
    at = case((ledger.c.held_at <= tx.now, ledger.c.held_at), else_=tx.now)
    state = case((_SPENT, _constant("unordered")), else_=ledger.c.state)
    tx.run(update(ledger).where(ledger.c.spent_at > soon).values(state=state, spent_at=at, running_total=None))
    tx.run(update(ledger).where(ledger.c.recounted_at > soon).values(recounted_at=None))
    for column in (ledger.c.held_at, ledger.c.refunded_at):
        tx.run(update(ledger).where(column > soon).values({column: tx.now}))
