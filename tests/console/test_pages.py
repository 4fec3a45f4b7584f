"""What the pages say about real purchases, and what their forms do without script."""

import html
import re
import sqlite3
from contextlib import closing

import pytest

from pairwarden.store.freeze import set_frozen
from pairwarden.store.sqlite import DATABASE_FILE
from tests.support.connections import add_connections
from tests.support.second_agent import second_agent


async def ask(rig, model, service_id="svc_compute_gpu", **arguments):
    rig.configure(limits={"approval_above": "1"})
    order = await model.order(service_id, **arguments)
    return order, (await model.refused("APPROVAL_REQUIRED", "place_order", **order))["details"]["approval_id"]


def edit_records(rig, script):
    with closing(sqlite3.connect(rig.home / DATABASE_FILE)) as database:
        database.executescript(script)


async def pages_of(owner, path, row_pattern):
    """The rows of each page, following the Older link to the end."""
    pages = []
    while path:
        text = (await owner.get(path)).text
        pages.append(re.findall(row_pattern, text))
        older = re.search(r'href="([^"]+)">Older', text)
        path = older and html.unescape(older[1]).removeprefix(owner.base)
    return pages


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("/", "Nothing waits for you"),
        ("/?by=day", "Nothing in the last 14 days"),
        ("/orders", "No orders yet"),
        ("/pairings", "Not paired yet"),
        ("/audit", "Nothing is recorded yet"),
        ("/unfreeze", "Nothing is frozen"),
    ],
)
async def test_a_new_owner_is_told_what_will_appear_and_can_freeze_anywhere(owner, path, words):
    page = await owner.read(path)
    assert words in page and "Freeze spending" in page and "play money" not in page


async def test_the_owner_is_told_why_it_froze_itself_before_unfreezing(rig, owner):
    async with rig.runtime() as runtime:
        await runtime.store.write(lambda tx: set_frozen(tx, True, "restore", ["A backup was restored."]))

    assert "A backup was restored." in await owner.read("/unfreeze")


async def test_an_approved_order_has_its_whole_story(rig, model, owner):
    order, approval_id = await ask(rig, model)
    assert (
        "GPU batch job This costs 4 USDC, and purchases above 1 USD need your approval. 4.00 USD"
        in await owner.read("/")
    )
    assert "Tell the agent to try again" in (await owner.post(f"/approvals/{approval_id}", decision="approve")).text
    delivered = await model.ok("place_order", **order)
    story = await owner.read(f"/orders/{delivered['order_id']}")
    assert re.search("Asked for your approval.*Approved.*console.*Signed the x402 payment.*Paid 4.00.*Finished", story)


async def test_an_expired_approval_cannot_be_approved(rig, model, owner):
    _, approval_id = await ask(rig, model)
    rig.pass_time(2 * 3600)
    reply = await owner.post(f"/approvals/{approval_id}", decision="approve")
    assert reply.status_code == 400 and "has expired" in reply.text
    page = await owner.read(f"/?keep={approval_id}")
    assert "Expired The agent must ask again" in page and "Approve" not in page


async def test_a_form_without_a_decision_decides_nothing(rig, model, owner):
    order, approval_id = await ask(rig, model)
    assert (await owner.post(f"/approvals/{approval_id}", decision="yes")).status_code == 400
    await model.refused("APPROVAL_REQUIRED", "place_order", **order)


async def test_the_input_is_shown_whole_with_hidden_characters_spelt_out(rig, model, owner):
    await ask(rig, model, input={"image": "a" * 5000 + "\u200b\x1b\ufe01\U000e0041é"})
    assert "a" * 5000 + r"\u200b\u001b\ufe01\udb40\udc41é" in await owner.read("/")


async def test_a_looser_policy_is_shown_before_and_after(model, owner):
    await model.ok("update_pairing", per_transaction_limit="2")
    await model.refused("APPROVAL_REQUIRED", "update_pairing", per_transaction_limit="3")
    page = await owner.read("/")
    assert "Per purchase 2.00 3.00" in page and "per_transaction_limit" not in page


async def test_resuming_what_someone_else_paused_shows_the_limits(rig, model, owner):
    rig.control.edit_pairing((await model.ok("pair"))["pairing_id"], status="paused")
    await model.refused("APPROVAL_REQUIRED", "update_pairing", status="active")
    assert re.search("Change the pairing .* Per purchase 5.00 Per day 10.00 Approve", await owner.read("/"))


async def test_the_budget_the_chart_and_an_order_to_pay_by_hand(rig, model, owner):
    await model.buy("svc_compute_cpu")
    rig.pass_time(3 * 3600)
    await model.buy("svc_price_feed_pro")
    await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **await model.order("svc_map_tiles"))
    page = await owner.read("/")
    assert "7.95 left of 10.00 USD Spent in the last 24 hours 1.30 Held for unfinished orders 0.75" in page
    assert re.search(r"Spent \S+ 0.10 \S+ 0.00 \S+ 0.00 \S+ 1.20", page)
    assert re.findall(r'height="([\d.]+)%" rx', (await owner.get("/")).text) == ["60.0", "5.0"]
    assert re.search(r"Orders that need you 1 .* orders pay buy_\w+ REFERENCE --home", page)


async def test_pairings_and_connections(rig, model, owner):
    add_connections(rig)
    await model.ok("update_pairing", status="paused", denied_service_ids=["svc_door"])
    page = await owner.read("/pairings")
    assert "mach_sandbox Paused by the agent" in page and "Denied services svc_door" in page and "AgentDoor" in page


async def test_paging_shows_every_order_and_entry_once(model, owner):
    for number in range(52):
        await model.buy("svc_geocode", idempotency_key=f"order-{number}")
    first, second = await pages_of(owner, "/orders", r'<tr id="(buy_\w+)"')
    assert (len(first), len({*first, *second})) == (50, 52)
    pages = await pages_of(owner, "/audit", r'<tr id="entry-(\d+)"')
    numbers = [int(number) for page in pages for number in page]
    assert len(pages) > 1 and numbers == list(range(numbers[0], 0, -1))


async def test_verification_finds_a_cut_and_a_gap(rig, model, owner):
    await model.buy("svc_price_feed")
    head = re.search("The chain is intact .* ([0-9a-f]{64})", await owner.read("/audit/verify"))[1]
    edit_records(rig, "DELETE FROM audit WHERE seq > 5")
    assert "cut short" in await owner.read(f"/audit/verify?noted={head}")
    edit_records(rig, "DELETE FROM audit WHERE seq = 2")
    assert "The log fails the check Entry 2 is missing" in await owner.read("/audit/verify")


async def test_a_fleet_is_shown_together_and_agent_by_agent(rig, model, owner):
    await model.buy("svc_price_feed")
    async with second_agent(rig, "courier", per_transaction="5", daily="8", approval_above="2") as courier:
        await courier.buy("svc_compute_cpu")
        order = await courier.order("svc_compute_gpu")
        refusal = await courier.refused("APPROVAL_REQUIRED", "place_order", **order)
        together = await owner.read("/")
        assert "Agent courier" in together and "default 9.99 0.01 0.00 10.00 courier 6.80 1.20 0.00 8.00" in together
        assert "Nothing waits for you" in await owner.read("/?agent=default")
        theirs = await owner.read("/orders?agent=courier")
        assert "CPU batch job" in theirs and "price feed" not in theirs
        await owner.post(f"/approvals/{refusal['details']['approval_id']}", decision="approve")
        await courier.ok("place_order", **order)


async def test_with_broken_settings_the_owner_still_sees_approvals_and_can_freeze(rig, model, owner):
    await ask(rig, model)
    rig.configure(limits={"daily": "1,000"})
    await owner.post("/freeze")
    page = await owner.read("/")
    assert "The settings need fixing" in page and "daily" in page and "GPU batch job" in page and "Frozen." in page


async def test_a_damaged_store_is_explained_and_claims_no_state(rig, owner):
    edit_records(rig, "DROP TABLE facts")
    page = await owner.read("/", 503)
    assert "The records cannot be read" in page and "State unknown" in page and "Not frozen" not in page


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/orders/%00", 404),
        ("/orders?before=none", 404),
        ("/approvals/%00", 404),
        ("/?agent=nobody", 404),
        ("/audit?before=-1", 400),
        ("/audit?before=" + "9" * 30, 400),
        ("/pairings?offset=%C2%B2", 400),
        ("/audit/verify?noted=abc", 400),
        ("/?keep=,%00,apr_none&by=century", 200),
    ],
)
async def test_a_mistyped_address_gets_a_page_with_a_way_on(owner, path, status):
    assert "Overview Orders" in await owner.read(path, status)


async def test_an_escrow_order_shows_the_one_address_to_pay(model, owner):
    refusal = await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **await model.order("svc_charging"))

    page = await owner.read(f"/orders/{refusal['details']['purchase_id']}")

    assert f"Pay to {refusal['details']['pay_to']}" in page and "Payee" not in page


async def test_one_button_denies_all_and_a_request_after_that_says_so(rig, model, owner):
    orders = [(await ask(rig, model, input={"image": image}))[0] for image in "ab"]
    assert "Deny all 2 requests" in await owner.read("/")

    await owner.post("/deny-all")

    for order in orders:
        await model.refused("APPROVAL_DENIED", "place_order", **order)
    await ask(rig, model, input={"image": "a", "junk": 1})
    assert "A request like this was denied" in await owner.read("/")
