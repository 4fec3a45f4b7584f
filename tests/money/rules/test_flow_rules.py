"""What a caller is told while a purchase runs, and when it asks again."""

from dataclasses import replace

import anyio
import pytest

from pairwarden.purchases import records
from pairwarden.purchases.flow import ANSWER_SECONDS, Purchases
from pairwarden.purchases.machine import Stage
from pairwarden.results import Outcome
from tests.money.rules import support
from tests.money.rules.support import NOW, Bare, at, intent, problem, purchase, refusal


class Shop:
    """A seller of something free, which takes a second for each step."""

    def __init__(self, steps=()):
        self.steps = steps

    def limits(self, tx, intent):
        return []

    async def advance(self, attempt):
        for step in self.steps:
            attempt.note(step)
            await attempt.save()
            await anyio.sleep(1)
        await attempt.deliver(Outcome(result=1), closes=True)

    async def present(self, purchase, offset):
        return {"status": "done" if purchase.outcome else "pending"}


def buying_from(context, shop):
    purchases = Purchases(context)
    purchases.sellers["bare"] = shop
    return purchases


async def stored(context, stage, **changes):
    def add(tx):
        made = support.add(tx, purchase(stage, **changes))
        records.add_keys(tx, made, made.intent.key, made.intent.request_key)
        return made

    return await at(context, NOW, add)


async def test_each_step_is_reported_once_and_in_order(context):
    heard = []

    async def on_step(step):
        heard.append(step)

    await buying_from(context, Shop(["one", "two", "two"])).admit(intent(), Bare(), on_step)
    assert heard == ["one", "two", "delivered"]


async def test_a_slow_purchase_is_pending_before_the_callers_deadline_and_is_then_no_replay(context):
    purchases, asked = buying_from(context, Shop(["waiting"] * 100)), intent(idempotency_key="a")
    assert await purchases.resume(asked) is None
    for _ in range(2):
        with anyio.fail_after(ANSWER_SECONDS + 2):
            assert await purchases.admit(asked, Bare()) == {"status": "pending"}


async def test_asking_again_renews_the_request_for_a_purchase_that_is_being_retried(context):
    asked = intent(idempotency_key="a")
    await stored(context, Stage.COMMITTED, asked=asked, failure=problem("OUTCOME_UNKNOWN"), asked_at=0)
    assert await buying_from(context, Shop(["waiting"] * 100)).resume(asked) == {"status": "pending"}
    assert (await at(context, NOW, lambda tx: records.get(tx, "buy_1"))).asked_at > 0


async def test_a_paid_failure_is_replayed_as_one_and_its_record_keeps_its_time(context):
    asked = intent(idempotency_key="a")
    await stored(context, Stage.LOST, asked=asked, failure=problem("RESULT_LOST"))
    assert (await refusal(buying_from(context, Shop()).resume(asked))).details["replayed"]

    after = await at(context, NOW, lambda tx: records.get(tx, "buy_1"))
    assert (after.collected, after.asked_at) == (True, NOW)


@pytest.mark.parametrize(("stage", "paid"), [(Stage.VOID, None), (Stage.COMMITTED, "requested")])
async def test_a_failure_that_has_not_paid_is_no_replay(context, stage, paid):
    failed = await stored(context, stage, paid=paid, failure=problem("PAYMENT_ACTION_REQUIRED"))
    purchases = buying_from(replace(context, clock=lambda: NOW), Shop())
    assert "replayed" not in (await refusal(purchases._see_through(failed, True, None))).details


@pytest.mark.parametrize(("window", "key", "is_found"), [("5m", None, True), ("5m", "a", False), (None, None, False)])
async def test_the_latest_purchase_is_looked_for_only_under_a_repeat_window(rig, context, window, key, is_found):
    rig.configure(limits={"repeat_window": window} if window else {})
    await stored(context, Stage.DONE)
    earlier = await at(context, NOW, lambda tx: buying_from(context, Shop()).earlier(tx, intent(idempotency_key=key)))
    assert (earlier.latest is not None) == is_found
