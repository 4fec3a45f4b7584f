"""What must hold of the whole tables of stages and of payments."""

import pytest

from pairwarden.payments import status
from pairwarden.payments.status import ImpossibleTransition, PaymentStatus
from pairwarden.purchases import machine, transitions
from pairwarden.purchases.machine import MEANINGS, TRANSITIONS, Event, Stage
from tests.money.rules.support import payment, problem, purchase


def reachable(start, ends_of):
    seen, ahead = {start}, [start]
    while ahead:
        found = set(ends_of(ahead.pop())) - seen
        seen |= found
        ahead += found
    return seen


def test_each_of_the_seven_stages_can_be_reached_and_every_unfinished_one_can_end():
    def ends_of(stage):
        return TRANSITIONS[stage].values()

    assert reachable(Stage.OPEN, ends_of) == set(Stage) == set(MEANINGS) and len(Stage) == 7
    assert {event for moves in TRANSITIONS.values() for event in moves} == set(Event)
    assert all(any(purchase(end).finished for end in reachable(stage, ends_of)) for stage in Stage)


def test_every_status_of_a_payment_can_be_reached():
    starts = (PaymentStatus.SUBMITTED, PaymentStatus.REQUESTED)
    assert set().union(*(reachable(start, status.TRANSITIONS.get) for start in starts)) == set(PaymentStatus)


@pytest.mark.parametrize("event", [Event.TAKE_BACK, Event.DROP, Event.CLEAR])
@pytest.mark.parametrize("paid", ["submitted", "requested", "presumed", "settled", "refunded"])
def test_a_purchase_cannot_start_afresh_while_its_payment_counts(event, paid):
    with pytest.raises(ImpossibleTransition, match=f"payment is {paid} cannot"):
        transitions.moved(purchase(Stage.COMMITTED, paid=paid), event)


@pytest.mark.parametrize(("event", "amount"), [(Event.COMMIT, 0), (Event.DELIVER, 0), (Event.DROP, 1)])
def test_a_hold_with_no_payment_never_turns_into_spending(event, amount):
    assert transitions.moved(purchase(Stage.OPEN), event).amount == amount


def test_an_event_that_the_table_lacks_is_refused():
    with pytest.raises(ImpossibleTransition, match="done cannot commit"):
        machine.after(Stage.DONE, Event.COMMIT)


TOLD, WAITING = problem("OUTCOME_UNKNOWN"), problem("PAYMENT_ACTION_REQUIRED")


@pytest.mark.parametrize(
    ("stage", "paid", "failure", "shown"),
    [
        (Stage.OPEN, None, None, ("running", "held", "no")),
        (Stage.COMMITTED, None, TOLD, ("unknown", "none", "no")),
        (Stage.COMMITTED, "submitted", None, ("running", "held", "unknown")),
        (Stage.COMMITTED, "requested", None, ("running", "held", "no")),
        (Stage.COMMITTED, "requested", WAITING, ("waiting", "held", "no")),
        (Stage.COMMITTED, "settled", WAITING, ("waiting", "spent", "yes")),
        (Stage.COMMITTED, "presumed", TOLD, ("unknown", "presumed", "unknown")),
        (Stage.DELIVERED, "settled", None, ("running", "spent", "yes")),
        (Stage.DONE, "refunded", None, ("done", "refunded", "no")),
        (Stage.DONE, payment("submitted", amount_taken=1), None, ("done", "spent", "yes")),
        (Stage.DONE, payment("replaced", amount_taken=1), None, ("done", "released", "no")),
        (Stage.DROPPED, None, TOLD, ("failed", "released", "no")),
        (Stage.VOID, "expired", TOLD, ("failed", "released", "no")),
        (Stage.LOST, "presumed", TOLD, ("failed", "presumed", "unknown")),
        (Stage.LOST, "settled", TOLD, ("failed", "spent", "yes")),
    ],
)
def test_state_money_and_charged_are_derived(stage, paid, failure, shown):
    made = purchase(stage, paid=paid, failure=failure)
    assert (made.state, made.money, made.charged) == shown
