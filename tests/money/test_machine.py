"""What must hold of the whole table of transitions."""

import pytest

from pairwarden.purchases import machine
from pairwarden.purchases.machine import MEANINGS, TRANSITIONS, UNFINISHED, Event, Stage

MOVES = [(stage, event, target) for stage, moves in TRANSITIONS.items() for event, target in moves.items()]


def reachable(start, by=lambda event: True):
    seen, ahead = {start}, [start]
    while ahead:
        found = {target for event, target in TRANSITIONS[ahead.pop()].items() if by(event)} - seen
        seen |= found
        ahead += found
    return seen


def test_every_stage_can_be_reached_and_every_unfinished_one_can_end():
    assert reachable(Stage.OPEN) == set(Stage) == set(MEANINGS)
    assert {event for _, event, _ in MOVES} == set(Event)
    for stage in Stage:
        assert any(MEANINGS[end].state not in UNFINISHED for end in reachable(stage))


def test_nothing_that_has_ended_holds_budget():
    assert [
        stage for stage, meaning in MEANINGS.items() if meaning.counts == "held" and meaning.state not in UNFINISHED
    ] == []


def test_once_it_is_paid_it_can_never_be_signed_again():
    for stage in (stage for stage in Stage if MEANINGS[stage].counts in ("spent", "presumed")):
        assert Stage.SIGNED not in reachable(stage, by=lambda event: event is not Event.ACT)


def test_only_a_refund_frees_spent_money_and_only_certainty_frees_a_payment_that_is_out():
    for stage, event, target in MOVES:
        before, after = MEANINGS[stage], MEANINGS[target]
        if before.charged == "yes":
            assert after.charged == "yes" or event is Event.REFUND
        if before.charged == "unknown" and after.charged == "no":
            assert event in (Event.CLEAR, Event.TAKE_BACK, Event.ACT)


def test_a_hold_with_no_payment_never_turns_into_spending():
    for event, target in TRANSITIONS[Stage.OPEN].items():
        assert MEANINGS[target].counts != "spent" or machine.turns_free(Stage.OPEN, event)


def test_every_hold_ends_by_itself_unless_its_payment_never_expires():
    for stage in (stage for stage in Stage if MEANINGS[stage].counts == "held"):
        assert 100 < machine.hold_ends_at(stage, asked_at=100, payment_expires_at=400) <= 100 + 3 * 24 * 3600
    assert machine.hold_ends_at(Stage.SIGNED, asked_at=100, payment_expires_at=None) is None


def test_an_event_that_the_table_lacks_is_refused():
    with pytest.raises(machine.ImpossibleTransition, match="paid cannot sign"):
        machine.after(Stage.PAID, Event.SIGN)
