from dataclasses import replace
from decimal import Decimal

import pytest

from pairwarden.errors import PairwardenError
from pairwarden.market.pairing import pairing_records
from pairwarden.owner import audit_log, decisions, history, pairings, refunds
from pairwarden.owner.overview import MAX_PAIRINGS, overview
from pairwarden.owner.spending import spending
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.store import agents
from pairwarden_sandbox import MACHINE_ID
from tests.support.connections import add_connections
from tests.support.owner import asks_approval, awaiting_escrow

DAY = 86_400


async def test_it_makes_no_key(rig, owner):
    view = await overview(owner)

    assert [budget.remaining for budget in view.budgets] == [10]
    assert await (await owner.agent()).context.keys.records() == []
    assert [file.name for file in rig.home.iterdir() if not file.name.startswith("pairwarden.db")] == ["config.toml"]


async def test_it_shows_everything_without_the_network_or_the_passphrase(rig):
    rig.environ["PAIRWARDEN_PASSPHRASE"] = "only the server knows this"
    rig.configure(limits={"approval_above": "3", "overall_daily": "50"})
    add_connections(rig, "shop")
    async with rig.serve() as model:
        await model.ok("pair")
        await model.buy("svc_compute_cpu")
        await awaiting_escrow(model)
        approval_id = await asks_approval(model, **await model.order("svc_compute_gpu"))
    rig.environ.clear()
    rig.control.clear_requests()

    async with rig.runtime() as owner:
        view = (await overview(owner)).as_dict()

    assert [view["budgets"][0][figure] for figure in ("spent", "held", "remaining")] == ["1.2", "2.5", "6.3"]
    assert view["overall"]["remaining"] == "46.3"
    assert [(found["machine_id"], found["spent"]) for found in view["pairings"]] == [(MACHINE_ID, "1.2")]
    assert [found["name"] for found in view["connections"]] == ["shop"]
    assert [found["state"] for found in view["unfinished_purchases"]] == ["waiting"]
    assert [found["approval_id"] for found in view["waiting_approvals"]] == [approval_id]
    assert rig.control.requests() == []


async def test_broken_settings_are_named_and_hide_no_record(rig, owner, model):
    rig.configure(limits={"daily": "1,000"})

    view = await overview(owner)

    assert "limits.daily" in view.settings_problem.message
    assert (view.budgets, view.pairing_counts) == ([], {"active": 1})


async def test_a_thousand_machines_are_counted_and_each_can_be_chosen(rig, owner, model):
    machines = [f"mach_{number:04}" for number in range(999)]
    rig.configure(market={"machines": [MACHINE_ID, *machines]})
    paired = (await pairings.choose(owner, None)).record
    copies = [replace(paired.stopping("paused", "owner"), machine_id=name, pairing_id=f"p_{name}") for name in machines]
    await owner.store.write(lambda tx: [pairing_records.save(tx, "default", copy) for copy in copies])

    view = await overview(owner)

    assert (view.machine_count, len(view.pairings)) == (1000, MAX_PAIRINGS)
    assert view.pairing_counts == {"active": 1, "paused": 999}
    assert (await pairings.choose(owner, "p_mach_0998")).record.machine_id == "mach_0998"
    with pytest.raises(PairwardenError, match="name the machine"):
        await pairings.choose(owner, None)


async def test_a_fleet_is_shown_whole_or_by_agent(owner, model):
    await model.buy("svc_compute_cpu")
    assert not (await overview(owner)).fleet
    await owner.store.write(lambda tx: agents.add(tx, "scout", agents.Profile(daily="3"), token=agents.new_token()))

    view = await overview(owner)

    assert view.fleet
    assert {budget.agent: budget.remaining for budget in view.budgets} == {"default": Decimal("8.8"), "scout": 3}
    assert (await overview(owner, "scout")).pairings == (await history.purchases(owner, "scout")).purchases == []
    assert len((await history.purchases(owner)).purchases) == 1
    assert [entry.event for entry in (await audit_log.page(owner, "scout")).entries] == ["agent.added"]
    with pytest.raises(PairwardenError, match="No agent"):
        await decisions.waiting(owner, "scuot")


async def test_spending_falls_in_its_hour_and_day_and_leaves_out_refunds(rig, owner, model):
    await model.buy("svc_compute_gpu")
    rig.pass_time(2 * DAY)
    await model.buy("svc_compute_cpu")
    await refunds.confirm_received(owner, (await model.buy("svc_price_feed_pro"))["purchase_id"])

    assert [bucket.amount for bucket in await spending(owner, "day", 4)] == [0, 4, 0, Decimal("1.2")]
    assert [bucket.amount for bucket in await spending(owner, "hour", 24)] == [0] * 23 + [Decimal("1.2")]


async def test_pages_reach_every_purchase_once_even_those_of_one_instant(rig, owner, model):
    bought = [(await model.buy("svc_geocode"))["purchase_id"] for _ in range(4)]
    rig.pass_time(5)
    newest = (await model.buy("svc_geocode"))["purchase_id"]

    listed = await page_by_page(owner)

    assert listed[0] == newest and sorted(listed[1:]) == sorted(bought)


async def test_the_same_reads_work_on_postgresql(live, postgres):
    live.configure(database={"url": postgres.new_database()})
    live.environ["PAIRWARDEN_PASSPHRASE"] = "a passphrase for this test"
    async with live.serve() as model:
        await model.ok("pair")
        bought = [(await model.buy("svc_price_feed"))["purchase_id"] for _ in range(3)]

    async with Runtime(Installation(live.home, {})) as owner:
        assert await page_by_page(owner) == bought[::-1]
        assert (await overview(owner)).budgets[0].spent == Decimal("0.03")
        assert sum(bucket.amount for bucket in await spending(owner, "hour", 24)) == Decimal("0.03")
        assert (await history.story(owner, bought[0])).timeline[-1].event == "purchase.done"
        assert (await audit_log.verify(owner)).ok


async def page_by_page(owner):
    pages = [await history.purchases(owner, limit=2)]
    while pages[-1].older:
        pages.append(await history.purchases(owner, limit=2, before=pages[-1].older))
    return [purchase.id for page in pages for purchase in page.purchases]
