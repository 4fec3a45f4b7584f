"""One turn at a purchase: when the chain is asked, what is stored, and what the caller sees."""

from types import SimpleNamespace

import pytest

from pairwarden.errors import PairwardenError
from pairwarden.payments import tracking
from pairwarden.payments.payment import MethodName
from pairwarden.payments.status import Doubt, StatusCheck, Witness
from pairwarden.purchases import records, worker
from pairwarden.purchases.machine import Stage
from tests.money.rules.support import DAY, NOW, at, payment, problem
from tests.money.rules.turns import IDLE, turn


def failing(code):
    async def advance(_):
        raise PairwardenError(code, "The seller's steps failed.")

    return SimpleNamespace(advance=advance)


@pytest.fixture
def checked(monkeypatch):
    checked = []

    async def check(context, payment):
        checked.append(payment.id)
        return StatusCheck(Doubt.NO_ANSWER)

    monkeypatch.setattr(tracking, "check", check)
    return checked


@pytest.mark.parametrize(("check_at", "checks"), [(NOW, 1), (NOW + 1, 0)])
async def test_a_check_that_is_due_comes_before_the_sellers_steps(context, checked, check_at, checks):
    await worker._take_a_turn(IDLE, await turn(context, Stage.COMMITTED, paid=payment("submitted", check_at=check_at)))
    assert len(checked) == checks


@pytest.mark.parametrize(
    ("stage", "paid", "checks"),
    [(Stage.COMMITTED, "submitted", 1), (Stage.COMMITTED, "settled", 0), (Stage.DELIVERED, "submitted", 0)],
)
async def test_after_a_failure_the_chain_is_asked_only_if_its_answer_decides_something(
    context, checked, stage, paid, checks
):
    attempt = await turn(context, stage, paid=paid)
    await worker._take_a_turn(failing("NOT_FOUND"), attempt)
    assert len(checked) == checks and attempt.context.store.waits[-1]


@pytest.mark.parametrize(("later", "stage", "waits"), [(0, Stage.COMMITTED, False), (4 * DAY, Stage.DROPPED, True)])
async def test_waiting_on_for_the_owner_is_no_news_for_the_disk(context, later, stage, waits):
    asked = {"paid": payment("requested", MethodName.BY_HAND), "failure": problem("PAYMENT_ACTION_REQUIRED")}
    attempt = await turn(context, Stage.COMMITTED, NOW + later, **asked)
    assert ((await worker._take_a_turn(IDLE, attempt)).stage, attempt.context.store.waits) == (stage, [waits])


@pytest.mark.parametrize(
    ("seller", "paid", "stored", "told"),
    [
        (failing("FROZEN"), "settled", "OUTCOME_UNKNOWN", "FROZEN"),
        (failing("NOT_FOUND"), "requested", "OUTCOME_UNKNOWN", "NOT_FOUND"),
        (failing("PAYMENT_ACTION_REQUIRED"), "requested", "PAYMENT_ACTION_REQUIRED", "PAYMENT_ACTION_REQUIRED"),
    ],
)
async def test_a_passing_failure_is_told_to_the_caller_and_leaves_the_stored_one(context, seller, paid, stored, told):
    attempt = await turn(context, Stage.COMMITTED, paid=paid, failure=problem("OUTCOME_UNKNOWN"))
    assert (await worker._take_a_turn(seller, attempt)).failure.code == told
    assert (await at(context, NOW, lambda tx: records.get(tx, "buy_1"))).failure.code == stored


async def test_the_caller_is_told_a_new_problem_as_it_is_stored(context):
    attempt = await turn(context, Stage.COMMITTED, paid=payment("submitted", MethodName.CREDITS))
    assert await worker._take_a_turn(failing("NOT_FOUND"), attempt) is attempt.purchase


async def test_a_purchase_whose_payment_moved_nothing_ends_without_its_seller(context):
    ended = await worker._take_a_turn(
        failing("NOT_FOUND"), await turn(context, Stage.COMMITTED, paid=payment("failed", witness=Witness.CHAIN))
    )
    assert (ended.stage, ended.failure.code) == (Stage.VOID, "PURCHASE_ABANDONED")
