"""This computer's clock is wrong, and the market's and the chain's are right."""

import anyio
import pytest

from pairwarden.owner import manual_resolution, wrong_dates
from pairwarden.owner.statement import statement
from tests.money.books import spent_and_held
from tests.money.rules.support import refusal
from tests.support.calls import Buyer
from tests.support.connections import add_connections

HOUR, DAY = 3600, 24 * 3600
YEAR = 365 * DAY


@pytest.fixture
def shop(rig, model):
    add_connections(rig, "shop")
    return Buyer(model, "shop")


def life_of_signature(rig):
    [signed] = rig.control.authorizations()
    return signed["valid_before"] - signed["time"]


@pytest.mark.parametrize("has_node", [True, False])
async def test_with_a_fast_clock_a_kept_signature_lives_as_long_as_the_seller_asked(rig, model, has_node):
    if has_node:
        rig.add_chain()
    rig.clock.offset += HOUR
    rig.control.add_fault("POST", "/execute$", code="VALIDATION_ERROR", times=None)
    error = (await model.call("place_order", **await model.order("svc_compute_gpu")))["error"]
    assert 290 < life_of_signature(rig) <= 300

    async with rig.runtime() as owner:
        rig.clock.offset += HOUR * has_node  # with a node, our clock has no say at all
        await anyio.sleep(200)
        early = await refusal(manual_resolution.resolve(owner, error["details"]["purchase_id"], paid=False))
    assert "can still cash" in early.message and await spent_and_held(model) == ("0", "4")


@pytest.mark.parametrize(
    ("ours", "sellers", "has_node", "life"),
    [(-HOUR, 0, True, 300), (0, -HOUR, True, 300), (0, HOUR, True, 1200), (0, HOUR, False, 1200), (0, 600, False, 900)],
)
async def test_the_chain_decides_between_two_clocks(rig, shop, ours, sellers, has_node, life):
    if has_node:
        rig.add_chain()
    rig.clock.offset += ours
    rig.control.skew_clock(sellers)
    await shop.ok("GET /report")
    assert life - 5 < life_of_signature(rig) <= life + (900 if ours else 0)


async def a_purchase_dated_next_year(rig, shop):
    rig.clock.offset += YEAR
    await anyio.sleep(5)
    await shop.ok("POST /translate", idempotency_key="ahead")
    rig.clock.offset -= YEAR
    await anyio.sleep(5)


async def test_only_the_purchase_with_the_wrong_date_lingers_until_the_owner_corrects_it(rig, shop, owner):
    await a_purchase_dated_next_year(rig, shop)
    for day in range(3):
        await shop.ok("POST /translate", idempotency_key=f"day {day}")
        assert await shop.budget() == ("2", "0")
        rig.pass_time(DAY + 1)
    assert await shop.budget() == ("1", "0")

    assert len(await wrong_dates.dated_ahead(owner)) == 1
    await wrong_dates.redate(owner, "test")
    await shop.ok("POST /translate", idempotency_key="after")
    assert (await shop.budget(), await wrong_dates.dated_ahead(owner)) == (("2", "0"), [])
    entries = (await statement(owner, None, None, None)).entries
    assert len(entries) == 5 and max(entry.at for entry in entries) <= rig.clock()
    rig.pass_time(DAY + 1)
    assert await shop.budget() == ("0", "0")


async def test_when_the_wrong_date_comes_the_years_spending_does_not_count_again(rig, shop):
    await a_purchase_dated_next_year(rig, shop)
    await shop.ok("POST /translate", idempotency_key="later")
    for seconds in (2 * DAY, YEAR - 2 * DAY):
        rig.pass_time(seconds)
        await anyio.sleep(5)
    assert await shop.budget() == ("1", "0")


async def test_no_paid_file_goes_while_the_clock_is_a_year_ahead(rig, model):
    add_connections(rig, "studio")
    rig.configure(results={"keep_days": 3})
    called = await Buyer(model, "studio").ok("GET /image")

    async def is_kept(after):
        rig.clock.offset += after
        await anyio.sleep(5)
        return "deleted" not in (await model.ok("get_call", call_id=called["call_id"]))["file"]

    assert [await is_kept(seconds) for seconds in (YEAR, DAY, -YEAR, DAY)] == [True] * 4
    assert [await is_kept(seconds) for seconds in (YEAR, 2 * DAY, DAY + HOUR)] == [True, True, False]


async def test_a_test_that_moves_the_markets_clock_is_told_that_this_is_the_cause(rig, model):
    rig.control.advance_clock(3601)

    error = await model.refused("PAYMENT_REQUIRED", "place_order", **await model.order("svc_price_feed"))

    assert "clock is 3601 seconds ahead" in error["message"]
    assert (error["retry"], error["next_step"].startswith("Ask the owner to put the clocks right")) == (
        "after_owner",
        True,
    )


async def test_tokens_can_be_expired_with_no_clock_moved(rig, model):
    rig.control.expire_tokens()

    assert (await model.buy("svc_price_feed"))["paid"]["amount"] == "0.01"
    assert rig.control.count("POST", "/sessions$") == 1
