"""The one function that says what comes next, as a table."""

import itertools
from dataclasses import replace

import pytest

from pairwarden.errors import PairwardenError, ReplyLost
from pairwarden.payments.payment import MethodName
from pairwarden.payments.status import PaymentStatus, Witness
from pairwarden.purchases.machine import Stage
from pairwarden.purchases.next_action import Action, next_action
from tests.money.rules.support import DAY, NOW, intent, payment, problem, purchase

OPEN, COMMITTED, DELIVERED, LOST = Stage.OPEN, Stage.COMMITTED, Stage.DELIVERED, Stage.LOST

SILENT = ReplyLost("UPSTREAM_UNAVAILABLE")
PASSING, REFUSED = PairwardenError("RATE_LIMITED"), PairwardenError("ORDER_FAILED")
FROZEN, OWNER_PAYS = PairwardenError("FROZEN"), PairwardenError("PAYMENT_ACTION_REQUIRED")

DOOR = {"asked": intent(physical=True)}
RESTORED = {"restored_at": NOW}
TOLD = {"failure": problem("OUTCOME_UNKNOWN", "later")}
WAITING, WRITTEN_OFF = {"failure": problem("PAYMENT_ACTION_REQUIRED")}, {"failure": problem("PAYMENT_EXPIRED")}

ON_SOLANA = payment("expired", MethodName.SOLANA_X402)
SOLANA_TRANSFER = payment("expired", MethodName.SOLANA_TRANSFER, send_until=NOW)
STILL_CHECKED = payment("presumed", check_at=NOW)

# The stage, the payment, what else is stored, the failure, the seconds since it was asked for, and what comes next.
TABLE = [
    (OPEN, None, {}, None, 900, Action.ADVANCE),
    (OPEN, None, {}, None, 901, Action.ABANDON),
    (OPEN, None, {}, SILENT, 0, Action.DROP),
    (COMMITTED, None, {}, None, DAY, Action.ADVANCE),
    (COMMITTED, None, {}, SILENT, 0, Action.REPORT),
    (COMMITTED, "submitted", TOLD, None, 9 * DAY, Action.ADVANCE),
    (COMMITTED, "submitted", TOLD, REFUSED, 0, Action.REPORT),
    (COMMITTED, "submitted", {}, FROZEN, 0, Action.REPORT),
    (COMMITTED, "submitted", TOLD, FROZEN, 0, Action.POSTPONE),
    (COMMITTED, "settled", {"rounds": 30}, REFUSED, 0, Action.REPORT),
    (COMMITTED, "settled", {}, OWNER_PAYS, 0, Action.WAIT_FOR_OWNER),
    (COMMITTED, "settled", WAITING, None, 9 * DAY, Action.WAIT_FOR_OWNER),
    (COMMITTED, "requested", {}, None, 0, Action.ADVANCE),
    (COMMITTED, "requested", {}, SILENT, 0, Action.POSTPONE),
    (COMMITTED, "requested", {}, OWNER_PAYS, 0, Action.WAIT_FOR_OWNER),
    (COMMITTED, "requested", WAITING, None, 3 * DAY, Action.WAIT_FOR_OWNER),
    (COMMITTED, "requested", WAITING, None, 3 * DAY + 1, Action.STOP_WAITING),
    (COMMITTED, "presumed", {}, None, 0, Action.ADVANCE),
    (COMMITTED, "presumed", {}, REFUSED, 0, Action.WRITE_OFF),
    (COMMITTED, "presumed", {}, FROZEN, 0, Action.REPORT),
    (COMMITTED, "presumed", {"rounds": 29}, SILENT, 0, Action.REPORT),
    (COMMITTED, "presumed", {"rounds": 30}, SILENT, 0, Action.WRITE_OFF),
    (COMMITTED, STILL_CHECKED, {}, REFUSED, 0, Action.REPORT),
    (COMMITTED, "expired", {}, None, 0, Action.VOID),
    (COMMITTED, "replaced", {}, SILENT, 0, Action.VOID),
    (COMMITTED, "expired", DOOR, None, 0, Action.ADVANCE),
    (COMMITTED, payment("cancelled", MethodName.EVM_TRANSFER), DOOR, None, 0, Action.VOID),
    (COMMITTED, ON_SOLANA, {}, PASSING, 900, Action.SIGN_AGAIN),
    (COMMITTED, ON_SOLANA, {}, None, 901, Action.VOID),
    (COMMITTED, ON_SOLANA, TOLD, None, 60, Action.SIGN_AGAIN),
    (COMMITTED, ON_SOLANA, TOLD, None, 61, Action.VOID),
    (COMMITTED, ON_SOLANA, {}, REFUSED, 0, Action.VOID),
    (COMMITTED, ON_SOLANA, {"failure": problem("PAYMENT_REJECTED", "never")}, None, 0, Action.VOID),
    (COMMITTED, ON_SOLANA, {"payments": (ON_SOLANA,) * 2}, None, 0, Action.SIGN_AGAIN),
    (COMMITTED, ON_SOLANA, {"payments": (ON_SOLANA,) * 3}, None, 0, Action.VOID),
    (COMMITTED, payment("failed", MethodName.SOLANA_X402), {}, None, 0, Action.VOID),
    (COMMITTED, SOLANA_TRANSFER, {}, None, 0, Action.SIGN_AGAIN),
    (COMMITTED, payment("expired", MethodName.SOLANA_TRANSFER), {}, None, 0, Action.VOID),
    (COMMITTED, payment("expired", witness=Witness.CHAIN), RESTORED, None, 0, Action.WRITE_OFF_RESTORED),
    (COMMITTED, replace(ON_SOLANA, witness=Witness.CHAIN), RESTORED, None, 0, Action.WRITE_OFF_RESTORED),
    (COMMITTED, payment("expired", witness=Witness.OWNER), RESTORED, None, 0, Action.VOID),
    (COMMITTED, "submitted", RESTORED, None, 0, Action.ADVANCE),
    (DELIVERED, "settled", {}, None, DAY, Action.ADVANCE),
    (DELIVERED, "settled", {"rounds": 29}, PASSING, 0, Action.POSTPONE),
    (DELIVERED, "settled", {}, FROZEN, 0, Action.POSTPONE),
    (DELIVERED, "settled", {"rounds": 30}, PASSING, 0, Action.FINISH),
    (DELIVERED, "settled", {}, REFUSED, 0, Action.FINISH),
    (LOST, "presumed", WRITTEN_OFF, None, 0, Action.REST),
    (LOST, "expired", WRITTEN_OFF, None, 0, Action.VOID),
    (LOST, "settled", WRITTEN_OFF, None, 0, Action.CONFIRM_LOSS),
    (LOST, "expired", {"failure": problem("RESULT_LOST")}, None, 0, Action.REST),
    *((stage, "expired", WRITTEN_OFF, SILENT, 0, Action.REST) for stage in (Stage.DONE, Stage.DROPPED, Stage.VOID)),
]


@pytest.mark.parametrize(("stage", "paid", "stored", "failure", "idle", "action"), TABLE)
def test_what_comes_next(stage, paid, stored, failure, idle, action):
    assert next_action(purchase(stage, paid=paid, **stored), failure, NOW + idle) is action


def test_the_table_has_every_stage_and_every_action():
    assert ({row[0] for row in TABLE}, {row[-1] for row in TABLE}) == (set(Stage), set(Action))


def test_a_payment_that_may_have_moved_money_is_never_voided_or_followed_by_another():
    live = [status for status in PaymentStatus if not status.moved_nothing and status is not PaymentStatus.REQUESTED]
    failures = (None, SILENT, PASSING, REFUSED, FROZEN, OWNER_PAYS)
    for stage, status, method, stored, failure, idle in itertools.product(
        (COMMITTED, DELIVERED, LOST), live, MethodName, ({}, TOLD, WRITTEN_OFF), failures, (0, 9 * DAY)
    ):
        action = next_action(purchase(stage, paid=payment(status, method), **stored), failure, NOW + idle)
        assert action not in (Action.VOID, Action.SIGN_AGAIN, Action.DROP, Action.ABANDON, Action.STOP_WAITING)
