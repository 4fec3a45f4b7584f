"""How the ledger counts and repairs rows that a wrong clock has dated, to the second."""

from decimal import Decimal

import pytest
from sqlalchemy import select

from pairwarden.budget import ledger
from pairwarden.budget.ledger import CLOCK_SLIP
from pairwarden.store import schema
from tests.money.rules.support import DAY, NOW, at

OWN = ledger.agent_scope("default")
SOON, YEAR_AHEAD = NOW + CLOCK_SLIP, NOW + 365 * DAY


async def spend(context, name, spent_at, held_at=None, amount=1):
    await at(context, held_at or spent_at, lambda tx: ledger.hold(tx, name, [OWN], Decimal(amount)))
    await at(context, spent_at, lambda tx: ledger.spend(tx, name))


async def spent(context, now):
    return (await at(context, now, lambda tx: ledger.usage(tx, OWN))).spent


async def dates(context, name):
    row = schema.ledger.c
    query = select(row.held_at, row.spent_at, row.recounted_at, row.refunded_at).where(row.purchase_id == name)
    return await at(context, NOW, lambda tx: tuple(tx.run(query).one()))


@pytest.mark.parametrize(
    ("held_at", "spent_at", "repaired"),
    [
        (SOON, SOON, (SOON, SOON)),
        (SOON + 1, SOON + 1, (NOW, NOW)),
        (NOW - 9, SOON + 1, (NOW - 9, NOW - 9)),
    ],
)
async def test_only_a_date_more_than_an_hour_ahead_is_wrong(context, held_at, spent_at, repaired):
    await spend(context, "buy_1", spent_at, held_at)
    assert await at(context, NOW, lambda tx: ledger.dated_ahead(tx, OWN)) == ["buy_1"] * (spent_at > SOON)
    await at(context, NOW, ledger.redate)
    assert (await dates(context, "buy_1"))[:2] == repaired


@pytest.mark.parametrize(("repaired_at", "recounted_at"), [(NOW, None), (NOW + 1, SOON + 1)])
async def test_a_repair_also_ends_the_second_count_of_what_came_after(context, repaired_at, recounted_at):
    await spend(context, "ahead", SOON + 1)
    await spend(context, "after", NOW)
    await at(context, repaired_at, ledger.redate)
    assert await dates(context, "after") == (NOW, NOW, recounted_at, None)


async def test_a_spend_behind_a_later_date_counts_for_a_day_from_each(context):
    ledger._usage_query.cache_clear()  # so that mutation testing sees this test build the statement
    await spend(context, "ahead", YEAR_AHEAD)
    await spend(context, "after", NOW, amount=2)
    moments = (NOW + DAY - 1, NOW + DAY, YEAR_AHEAD + DAY - 1, YEAR_AHEAD + DAY)
    assert [await spent(context, now) for now in moments] == [3, 1, 3, 0]

    def listed(tx):
        return [list(ledger.spending_since(tx, OWN, since)) for since in (YEAR_AHEAD - 1, YEAR_AHEAD)]

    assert await at(context, YEAR_AHEAD, listed) == [[(YEAR_AHEAD, 1), (YEAR_AHEAD, 2)], []]


@pytest.mark.parametrize(
    ("ahead", "later", "is_trusted"),
    [(YEAR_AHEAD, DAY, False), (YEAR_AHEAD, DAY + 1, True), (SOON + DAY + 1, DAY + 1, False)],
)
async def test_a_spends_own_date_is_trusted_after_a_day_with_the_clock_still_behind(context, ahead, later, is_trusted):
    await spend(context, "ahead", ahead)
    await spend(context, "after", NOW)
    await at(context, NOW + later, ledger.trust_own_dates)
    assert (await dates(context, "after"))[2] == (None if is_trusted else ahead)
