"""Which earlier purchase a call repeats or goes on with, to the second."""

from dataclasses import replace

import pytest

from pairwarden.purchases import repeats
from pairwarden.purchases.machine import WANTED_SECONDS, Stage
from pairwarden.purchases.records import Earlier
from pairwarden.results import Outcome
from tests.money.rules.support import DAY, NOW, intent, payment, problem, purchase

DOOR = intent(physical=True)
ORDER = intent(machine_id="van", quote_id="q1")
PASSING, FINAL = problem("UPSTREAM_UNAVAILABLE", retry="later"), problem("INVALID_ARGUMENTS", retry="after_change")


def lasts(is_found):
    """For how many seconds after `NOW` it is found."""
    low, high = 0, 30 * DAY
    while low < high:
        low, high = (middle + 1, high) if is_found(NOW + (middle := (low + high) // 2)) else (low, middle)
    return low


@pytest.mark.parametrize(
    ("last", "window", "seconds"),
    [
        (purchase(Stage.DONE, paid="settled"), 60, 60),
        (purchase(Stage.DONE, paid="settled"), None, 0),
        (purchase(Stage.DONE, DOOR, "settled"), 60, 0),
        (purchase(Stage.DONE, paid="refunded"), 60, 0),
        (purchase(Stage.DONE, paid="submitted", outcome=Outcome()), 60, 60),
        (purchase(Stage.COMMITTED, paid="submitted"), 60, 0),
        (purchase(Stage.LOST, paid="settled"), 60, 60),
        (purchase(Stage.LOST, paid="presumed", failure=problem("PAYMENT_EXPIRED")), None, DAY),
    ],
)
def test_a_call_with_no_key_repeats_a_recent_payment(last, window, seconds):
    earlier = Earlier(None, last, None, [])
    assert lasts(lambda now: repeats.same_purchase(earlier, last.intent, now, window)) == seconds


@pytest.mark.parametrize(
    ("unanswered", "seconds"),
    [
        (purchase(Stage.LOST), DAY),
        (purchase(Stage.LOST, paid="settled"), DAY),
        (purchase(Stage.DELIVERED, outcome=Outcome()), DAY),
        (purchase(Stage.DONE, DOOR, outcome=Outcome()), WANTED_SECONDS),
        (purchase(Stage.COMMITTED), DAY),
        (purchase(Stage.COMMITTED, paid="submitted"), 30 * DAY),
    ],
)
def test_a_call_with_no_key_collects_what_its_caller_never_got(unanswered, seconds):
    earlier = Earlier(None, None, None, [unanswered])
    assert lasts(lambda now: repeats.same_purchase(earlier, unanswered.intent, now, None)) == seconds


def dropped(error, asked=ORDER, remote_id="order_1"):
    return purchase(Stage.DROPPED, asked, failure=error, remote_id=remote_id)


@pytest.mark.parametrize(
    ("unpaid", "again", "seconds"),
    [
        (dropped(FINAL, remote_id=None), {}, 30 * DAY),
        (dropped(FINAL, remote_id=None), {"idempotency_key": "new"}, 0),
        (dropped(FINAL, remote_id=None), {"quote_id": "q2"}, 0),
        (dropped(FINAL, replace(ORDER, quote_id=None), None), {"quote_id": None}, 0),
        (dropped(FINAL), {"input": {"other": 1}}, 0),
        (dropped(FINAL), {"quote_id": "q2", "idempotency_key": "new"}, 7 * DAY),
        (dropped(problem("QUOTE_EXPIRED")), {"quote_id": "q2"}, 0),
        (dropped(problem("PRICE_CHANGED")), {"quote_id": "q2"}, 600),
        (dropped(problem("PRICE_CHANGED", details={"alternatives": ["q2"]})), {"quote_id": "q2"}, 7 * DAY),
        (dropped(problem("ORDER_FAILED", details={"alternatives": ["q2"]})), {"quote_id": "q2"}, 600),
        (dropped(PASSING, remote_id=None), {"quote_id": "q2"}, DAY),
        (dropped(PASSING, remote_id=None), {"quote_id": "q2", "idempotency_key": "new"}, 0),
        (
            purchase(Stage.DROPPED, ORDER, payment("expired", witness="clock"), failure=PASSING, remote_id="order_1"),
            {"quote_id": "q2"},
            DAY,
        ),
        (purchase(Stage.VOID, ORDER, failure=PASSING), {}, 0),
    ],
)
def test_an_unpaid_order_is_taken_up_again(unpaid, again, seconds):
    for earlier in (Earlier(unpaid, None, None, []), Earlier(None, None, unpaid, [])):
        assert lasts(lambda now, earlier=earlier: repeats.reopenable(earlier, replace(ORDER, **again), now)) == seconds


@pytest.mark.parametrize(
    ("age", "ago"),
    [(-5, "0 seconds"), (1, "1 second"), (59, "59 seconds"), (60, "1 minute"), (90, "1 minute"), (2 * DAY, "2 days")],
)
def test_a_replay_says_its_age(age, ago):
    notice = repeats.replay_notice(purchase(Stage.DONE), NOW + age)
    assert f"from {ago} ago: nothing more was paid, and nothing ran" in notice["note"]
    assert "the device did not act" in repeats.replay_notice(purchase(Stage.DONE, DOOR), NOW)["note"]


@pytest.mark.parametrize(("quote_id", "window", "seconds"), [(None, None, 300), (None, 60, 60), ("q2", None, 0)])
def test_an_order_by_service_id_repeats_for_as_long_as_a_quote_would(quote_id, window, seconds):
    earlier, again = Earlier(None, purchase(Stage.DONE, ORDER, "settled"), None, []), replace(ORDER, quote_id=quote_id)
    assert lasts(lambda now: repeats.same_purchase(earlier, again, now, window)) == seconds
