"""What the agent has bought, on every protocol, from our own records."""

import math
from collections import defaultdict
from decimal import Decimal
from typing import Any

from sqlalchemy import ColumnElement, exists, func, select

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.pages import fitting
from pairwarden.payments.status import PaymentStatus, Witness
from pairwarden.purchases import machine, records
from pairwarden.purchases.machine import Stage
from pairwarden.purchases.purchase import Purchase
from pairwarden.settings.chains import is_test_net
from pairwarden.store.schema import payments, purchases
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, without_none

PAGE_SIZE = 25

_CAME_TO_NOTHING = (Stage.DROPPED.value, Stage.VOID.value)
_LEFT_OUT = ("step", "updated_at", "problem")
_column = purchases.c
_LAPSED = payments.alias("lapsed")
_OWNER_MAY_YET_PAY = exists().where(
    _LAPSED.c.subject == _column.id, ~_LAPSED.c.superseded, _LAPSED.c.witness == Witness.CLOCK.value
)


async def list_purchases(
    context: AgentContext, since: float | None, until: float | None, cursor: str | None
) -> dict[str, Any]:
    """Newest first. The totals cover the whole period, whichever page this is."""
    if since is not None and until is not None and since > until:
        raise PairwardenError("INVALID_ARGUMENTS", "since is later than until.")
    period = [_column.agent == context.name, _column.stage.not_in(_CAME_TO_NOTHING) | _OWNER_MAY_YET_PAY]
    period += [] if since is None else [_column.created_at >= since]
    period += [] if until is None else [_column.created_at < until]
    newest_first = select(purchases).where(*period, *_after(cursor)).order_by(_column.created_at.desc(), _column.id)

    def read(tx: Transaction) -> tuple[list[Purchase], dict[str, Any]]:
        return records.from_rows(tx, tx.run(newest_first.limit(PAGE_SIZE + 1))), _totals(tx, period)

    found, totals = await context.store.read(read)
    shown = fitting(map(_shown, found[:PAGE_SIZE]), context.settings.results.page_chars)
    last = found[len(shown) - 1] if len(shown) < len(found) else None
    return without_none({"purchases": shown, **totals, "next_cursor": last and f"{last.created_at!r}:{last.id}"})


def _after(cursor: str | None) -> list[ColumnElement[bool]]:
    if cursor is None:
        return []
    moment, _, last_id = cursor.partition(":")
    try:
        created_at = float(moment)
    except ValueError:
        created_at = math.nan
    if not (last_id and math.isfinite(created_at)):
        raise PairwardenError("INVALID_ARGUMENTS", "cursor must be the next_cursor of an earlier page.")
    return [_column.created_at <= created_at, (_column.created_at < created_at) | (_column.id > last_id)]


def _totals(tx: Transaction, period: list[ColumnElement[bool]]) -> dict[str, Any]:
    """`total` is what was paid and not refunded. Each other sum is there only when it is above 0."""
    sums: dict[str, Decimal] = defaultdict(Decimal)
    costly = select(_column.stage, _column.amount, payments.c.status, payments.c.amount_taken, payments.c.chain)
    costly = costly.outerjoin(payments, records.ITS_PAYMENT).where(*period, _column.amount != "0")
    for stage, amount, status, taken, chain in tx.run(costly):
        money = machine.money(Stage(stage), status and PaymentStatus(status), was_settled=taken is not None)
        sums[money] += Decimal(amount)
        if money == "spent" and is_test_net(chain):
            sums["test"] += Decimal(amount)
    others = {"of_it_on_test_nets": "test", "held": "held", "maybe_paid": "presumed", "refunded": "refunded"}
    count = tx.run(select(func.count()).select_from(purchases).where(*period)).scalar_one()
    totals = {"count": count, "total": amount_text(sums["spent"]), "currency": "USD"}
    return totals | {name: amount_text(sums[money]) for name, money in others.items() if sums[money]}


def _shown(purchase: Purchase) -> dict[str, Any]:
    shown = {key: value for key, value in purchase.summary().items() if key not in _LEFT_OUT}
    problem = purchase.failure and purchase.failure.code
    return shown | without_none({"paid": purchase.paid if purchase.money == "spent" else None, "problem_code": problem})
