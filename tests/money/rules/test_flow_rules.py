"""What a caller is told while a purchase runs, and when it asks again."""

from dataclasses import replace
from types import SimpleNamespace

import anyio
import pytest

from pairwarden import current_call, current_purchase
from pairwarden.errors import CommitUnknown, PairwardenError, StoreUnavailable
from pairwarden.purchases import flow, records
from pairwarden.purchases.flow import Purchases, note_current
from pairwarden.purchases.machine import Stage
from pairwarden.results import Outcome
from pairwarden.store import open_requests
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
        open_requests.add(tx, made.agent, made.id, made.fingerprint)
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
        with anyio.fail_after(2.1), current_call.under(current_call.Terms(anyio.current_time() + 2)):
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
    assert (await support.is_awaited(context), after.asked_at) == (False, NOW)


@pytest.mark.parametrize(("answered_after", "window_starts_after"), [(0.5, 0), (1, 1), (600, 600)])
async def test_the_repeat_window_starts_within_a_second_of_the_first_answer(
    context, answered_after, window_starts_after
):
    done = await stored(context, Stage.DONE, updated_at=NOW)
    for seconds in (answered_after, 9000):
        await at(context, NOW + seconds, lambda tx: flow._close_request(tx, done))
    assert (await at(context, NOW, lambda tx: records.get(tx, "buy_1"))).updated_at == NOW + window_starts_after


async def test_an_answer_about_a_try_that_is_over_leaves_the_next_try_awaited(context):
    await stored(context, Stage.OPEN)
    await buying_from(context, Shop()).collect(purchase(Stage.DROPPED, failure=problem("UPSTREAM_UNAVAILABLE")))
    assert await support.is_awaited(context)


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


@pytest.mark.parametrize(
    ("stage", "paid", "charged"),
    [(Stage.OPEN, None, "unknown"), (Stage.COMMITTED, "settled", "yes"), (Stage.VOID, None, "no")],
)
def test_no_error_says_not_charged_of_a_purchase_that_may_yet_pay(stage, paid, charged):
    with current_purchase.watching() as current:
        note_current(purchase(stage, paid=paid))
    assert current.seen == ("buy_1", charged)


@pytest.mark.parametrize(("error", "may_exist"), [(CommitUnknown("Lost."), True), (StoreUnavailable("Full."), False)])
async def test_a_purchase_whose_admission_may_have_been_committed_is_still_named(context, error, may_exist):
    async def write(*_, **__):
        raise error

    with current_purchase.watching() as current:
        await refusal(buying_from(replace(context, store=SimpleNamespace(write=write)), Shop()).admit(intent(), Bare()))
    assert (current.seen is not None) == may_exist


async def test_a_repeat_says_so_and_no_call_waits_longer_than_its_purchase(context):
    purchases, asked = buying_from(context, Shop()), intent(idempotency_key="a")
    with anyio.fail_after(9) as scope:
        first, again = [await purchases.admit(asked, Bare()) for _ in range(2)]
        assert scope.deadline - anyio.current_time() > 8
    assert (first, again["replayed"]) == ({"status": "done"}, True)


async def test_a_purchase_starts_open_and_one_that_is_taken_up_again_is_no_repeat(context):
    asked, shop, stages = intent(machine_id="van", quote_id="q1"), Shop(), []
    advance, purchases = shop.advance, buying_from(context, shop)

    async def fail_once(attempt):
        stages.append(attempt.purchase.stage)
        if not stages[1:]:
            raise PairwardenError("NOT_CONFIGURED")
        await advance(attempt)

    shop.advance = fail_once
    await refusal(purchases.admit(asked, Bare()))
    assert (await purchases.admit(asked, Bare()), stages) == ({"status": "done"}, [Stage.OPEN] * 2)


@pytest.mark.parametrize(
    ("stage", "changes", "has_job", "answer"),
    [
        (Stage.COMMITTED, {}, False, {"status": "pending"}),
        (Stage.COMMITTED, {"failure": problem("OUTCOME_UNKNOWN")}, True, {"status": "pending"}),
        (Stage.COMMITTED, {"failure": problem("PAYMENT_ACTION_REQUIRED")}, True, None),
        (Stage.DELIVERED, {"failure": problem("NOT_FOUND"), "outcome": Outcome()}, False, {"status": "done"}),
    ],
)
async def test_a_failure_is_raised_only_with_no_result_and_no_try_under_way(context, stage, changes, has_job, answer):
    purchases, stuck = buying_from(context, Shop()), await stored(context, stage, **changes)
    purchases._jobs = {"buy_1": None} if has_job else {}

    async def wait_for(*_):
        return stuck

    purchases.wait_for = wait_for
    if answer is None:
        await refusal(purchases._see_through(stuck, True, None))
    else:
        result = await purchases._see_through(stuck, True, None)
        assert (result["status"], "replayed" in result) == (answer["status"], "outcome" in changes)


@pytest.mark.parametrize(("send_until", "renewed"), [(0, NOW + 900), (None, None)])
async def test_asking_again_renews_a_transfer_unless_the_owner_has_stopped_it(context, send_until, renewed):
    stuck = await stored(context, Stage.COMMITTED, paid=support.payment("submitted", send_until=send_until))
    assert (await at(context, NOW, lambda tx: flow._asked_again(tx, stuck))).payment.send_until == renewed


def test_an_order_is_found_by_its_quote_or_else_by_its_service():
    keys = [intent(machine_id="van", quote_id=quote_id).listing_keys for quote_id in ("q1", None)]
    assert keys == [("quote:q1",), ("service:shop",)]  # as format 0003 stores them
