"""What a yes or a no covers, how long it lasts, and what the owner is told."""

from dataclasses import replace
from decimal import Decimal

import pytest

from pairwarden.budget.approvals import asking, notices, records
from pairwarden.budget.approvals.records import Request
from pairwarden.store import audit
from tests.money.rules.support import NOW, at, refusal

WHAT = {"seller_id": "shop", "operation": "buy", "name": "Maps", "input": {"address": "private"}}
REQUEST = Request("print", "purchase", "It is dear.", WHAT, Decimal(1))


def ask(context, request=REQUEST, agent="default", now=NOW, **changes):
    return at(context, now, lambda tx: asking._ask(tx, context.settings, agent, replace(request, **changes)))


def decide(context, approval, approve=True, now=NOW):
    return at(context, now, lambda tx: records.decide(tx, approval.id, approve=approve, by="test"))


def use(context, used_by, **changes):
    return at(context, NOW, lambda tx: asking.use(tx, "default", replace(REQUEST, **changes), used_by))


def read(context, approval):
    return at(context, NOW, lambda tx: records.get(tx, approval.id))


async def test_a_yes_is_for_its_own_request_and_is_bound_to_the_first_payee(context):
    first, other = [await decide(context, await ask(context, fingerprint=name)) for name in ("print", "other")]
    with pytest.raises(asking._Missing):
        await use(context, "buy_1", fingerprint="third")

    await use(context, "buy_1", payee="Abc")
    with pytest.raises(asking._Missing):
        await use(context, "buy_1", payee="abc")
    assert (await read(context, first)).request == first.request | {"what": WHAT | {"payee": "Abc"}}
    assert await read(context, other) == other

    await use(context, "buy_2", fingerprint="other")
    await at(context, NOW, lambda tx: records.give_back(tx, "buy_1"))
    states = [(found.state, found.used_by) for found in (await read(context, first), await read(context, other))]
    assert states == [("approved", None), ("used", "buy_2")]


async def test_a_request_waits_until_its_last_moment_and_a_decision_starts_its_life_anew(context):
    ours, theirs = await ask(context), await ask(context, agent="van")
    end = ours.expires_at

    def seen(tx):
        found = records.waiting(tx), records.waiting(tx, "van"), records.standing(tx, "default", "waiting")
        return (*map(len, found), ours.is_waiting(tx.now), ours.is_open(tx.now))

    assert [await at(context, now, seen) for now in (end - 1, end)] == [(2, 1, 1, True, True), (0, 0, 0, False, False)]
    assert (await decide(context, ours, now=NOW + 100)).expires_at == end + 100
    assert await at(context, NOW, records.waiting) == [theirs]


async def test_after_three_denials_in_a_row_the_owner_is_not_asked_again(context):
    for number in range(asking.MAX_DENIALS):
        asked = await ask(context, fingerprint=str(number))
        assert asked.request.get("after_denials") == (number or None)
        await decide(context, asked, approve=False)
    assert (await ask(context, fingerprint=asked.fingerprint)).id == asked.id
    assert (await refusal(ask(context, fingerprint="one more"))).code == "APPROVAL_DENIED"


async def test_a_flood_of_one_operation_leaves_room_for_another(context):
    for number in range(asking.MAX_WAITING):
        await ask(context, fingerprint=str(number))
    assert (await refusal(ask(context))).code == "RATE_LIMITED"
    assert (await ask(context, what=WHAT | {"operation": "rent"})).state == "waiting"


async def test_the_input_stays_out_of_the_log_and_the_webhook_and_a_long_one_out_of_results(context):
    approval = await ask(context, what=WHAT | {"input": "x" * 399, "name": "y" * 398})
    [entry] = await at(context, NOW, lambda tx: audit.newest_entries(tx, 1))
    assert set(entry.details["what"]) == {"seller_id", "operation", "name"}
    assert {"amount", "what"} & set(notices._for_webhook(approval)) == {"amount"}
    assert "[cut at" in approval.as_dict()["what"]["input"] and approval.as_dict()["what"]["name"] == "y" * 398


@pytest.mark.parametrize(
    ("agent", "amount", "name", "title", "body"),
    [
        ("default", "1", "Maps", "Approve 1 USD?", "Your agent asks to buy “Maps” (buy) from shop for up to 1 USD."),
        ("van", "0", "shop", "Approve an action?", "The agent van asks to run “buy” from shop, at no cost."),
        ("van", "0", None, "Approve an action?", "The agent van asks to run “buy” from shop, at no cost."),
    ],
)
async def test_a_notice_says_who_asks_for_what(context, agent, amount, name, title, body):
    approval = await ask(context, agent=agent, amount=Decimal(amount), what=WHAT | {"name": name})
    assert notices._notice(approval) == notices.Notice(approval.id, title, body, approval.expires_at - NOW, approval.id)


@pytest.mark.parametrize(("earlier", "ago", "is_shared"), [(5, 599, True), (5, 600, False), (4, 0, False)])
async def test_a_burst_of_requests_shares_one_notice(context, monkeypatch, earlier, ago, is_shared):
    for number in range(earlier):
        await ask(context, now=NOW - ago, fingerprint=str(number))
    posted = []
    monkeypatch.setattr(notices, "post", lambda tx, settings, notice: posted.append(notice))
    await ask(context)
    assert posted[-1].title.startswith("More requests") == is_shared


@pytest.mark.parametrize(
    ("link", "advice"),
    [("https://a.example", "open https://a.example while you are running, or at any time to run"), (None, "run")],
)
async def test_the_refusal_gives_the_link_if_there_is_one(context, link, advice):
    async def approval_link(_):
        return link

    error = await asking.still_needed(replace(context, approval_link=approval_link), await ask(context))
    assert error.next_step.startswith(f"Ask the owner to {advice} `pairwarden approve")


async def test_a_no_covers_its_own_price_and_a_higher_one_and_lasts_as_long_as_is_set(rig, context):
    rig.configure(approvals={"lifetime_minutes": 2})
    denied = await decide(context, await ask(context), approve=False)
    same = [(await ask(context, amount=Decimal(price))).id == denied.id for price in ("1", "2", "0.5")]
    assert (same, denied.expires_at) == ([True, True, False], NOW + 120)


async def test_after_a_no_only_one_request_like_it_may_wait(context):
    await decide(context, await ask(context), approve=False)
    waiting = await ask(context, fingerprint="second")
    assert waiting.id in (await refusal(ask(context, fingerprint="third"))).message


async def test_ending_what_one_purchase_used_leaves_anothers(context):
    for name in ("buy_1", "buy_2"):
        await decide(context, await ask(context, fingerprint=name))
        await use(context, name, fingerprint=name)
    await at(context, NOW, lambda tx: records.end(tx, "buy_1"))
    assert await at(context, NOW, lambda tx: [len(records.used_for(tx, name)) for name in ("buy_1", "buy_2")]) == [0, 1]


async def test_a_change_of_pairing_ends_only_the_requests_to_change_that_pairing(context):
    asked = [
        await ask(context, fingerprint=kind + machine, kind=kind, what=WHAT | {"machine_id": machine})
        for kind, machine in (("policy", "van"), ("policy", "bus"), ("purchase", "van"))
    ]
    assert "change its pairing with van" in notices._notice(asked[0]).body
    await at(context, NOW, lambda tx: records.end_for_pairing(tx, "default", "van"))
    assert {approval.id for approval in await at(context, NOW, records.waiting)} == {asked[1].id, asked[2].id}


async def test_a_change_of_mind_does_not_lengthen_an_approvals_life(context):
    await ask(context, agent="van")
    denied = await decide(context, await ask(context), approve=False, now=NOW + 10)
    assert (await decide(context, denied, now=NOW + 20)).expires_at == denied.expires_at
    assert [approval.agent for approval in await at(context, NOW, lambda tx: records.waiting(tx, "van"))] == ["van"]
