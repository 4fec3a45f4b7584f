"""What each stage counts and says, what a transition writes, and when a stuck purchase is looked at again."""

from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import pytest

from pairwarden.budget import ledger
from pairwarden.errors import PairwardenError, ReplyLost
from pairwarden.payments.terms import Terms
from pairwarden.purchases import machine, records, setbacks, settlement, transitions
from pairwarden.purchases.machine import Event, Stage
from pairwarden.store import audit
from tests.money.rules.support import DAY, NOW, at, intent, problem, purchase, refusal

OWN = ledger.agent_scope("default")
TERMS = Terms(amount=1, chain="base-sepolia")


@pytest.mark.parametrize(
    ("stage", "states"),
    [
        (Stage.AWAITING_OWNER, ["running", "waiting"]),
        (Stage.SIGNED, ["running", "unknown"]),
        (Stage.DELIVERED, ["running", "running"]),
    ],
)
def test_a_problem_changes_what_callers_are_told(stage, states):
    assert [machine.state(stage, has_problem=has_problem) for has_problem in (False, True)] == states


def test_what_is_free_is_never_charged():
    free = purchase(Stage.LOST, amount=Decimal(0), terms=TERMS)
    assert (free.charged, free.money, free.summary()["test_net"]) == ("no", "none", True)
    assert machine.hold_ends_at(Stage.SIGNED, asked_at=0, payment_expires_at=400) == 460


@pytest.mark.parametrize(
    ("stage", "rounds", "expires_in", "pause", "next_round"),
    [
        (Stage.PAID, 0, None, 5, 1),
        (Stage.PAID, 3, None, 40, 4),
        (Stage.PAID, 29, None, 3600, 30),
        (Stage.PAID, 30, None, None, 30),
        (Stage.SIGNED, 30, 100, 161, 30),
    ],
)
async def test_pauses_double_up_to_an_hour_and_end_after_about_a_day(
    context, stage, rounds, expires_in, pause, next_round
):
    stuck = purchase(stage, rounds=rounds, payment_expires_at=expires_in and NOW + expires_in)
    later = await at(context, NOW, lambda tx: setbacks._postpone(tx, stuck))
    assert (later.resume_at, later.rounds) == (pause and NOW + pause, next_round)


@pytest.mark.parametrize(
    ("error", "retry", "cause", "advice"),
    [
        (ReplyLost("UPSTREAM_UNAVAILABLE", next_step="Wait."), "later", "UPSTREAM_UNAVAILABLE", "Do not buy"),
        (PairwardenError("FROZEN", next_step="Unfreeze."), "after_owner", None, "Unfreeze. Do not buy"),
    ],
)
def test_a_doubt_keeps_its_cause_and_only_advice_that_the_owner_can_follow(error, retry, cause, advice):
    doubt = setbacks._as_doubt(purchase(Stage.SIGNED), error)
    assert (doubt.retry, doubt.details.get("cause_code")) == (retry, cause) and doubt.next_step.startswith(advice)


def test_an_expired_payment_names_its_expiry_and_its_first_problem():
    expired = purchase(Stage.EXPIRED, payment_expires_at=60, error=problem("RATE_LIMITED"))
    details = setbacks._expired(expired, PairwardenError("NOT_FOUND")).details
    assert details == {"expired_at": "1970-01-01T00:01:00Z", "cause_code": "RATE_LIMITED"}


@pytest.mark.parametrize(
    ("changes", "is_short_lived", "waited", "retry", "again"),
    [
        ({}, True, 61, None, True),
        ({}, False, 0, None, False),
        ({}, None, 0, None, False),
        ({"stage": Stage.EXPIRED}, True, 0, None, False),
        ({"error": problem("OUTCOME_UNKNOWN")}, True, 60, "later", True),
        ({"error": problem("OUTCOME_UNKNOWN")}, True, 61, "later", False),
        ({}, True, 0, "never", False),
    ],
)
async def test_a_lapsed_payment_is_signed_again_only_for_a_caller_that_still_waits(
    rig, changes, is_short_lived, waited, retry, again
):
    async def payment():
        return None if is_short_lived is None else SimpleNamespace(is_short_lived=is_short_lived)

    context, lapsed = SimpleNamespace(clock=lambda: NOW + waited), replace(purchase(Stage.SIGNED), **changes)
    attempt = SimpleNamespace(purchase=lapsed, payment=payment, still_wanted=True, context=context)
    assert await setbacks._may_sign_again(attempt, retry and PairwardenError("ORDER_FAILED", retry=retry)) is again


async def held(context, stage, **changes):
    def hold(tx):
        ledger.hold(tx, "buy_1", [OWN], Decimal(1))
        return records.add(tx, replace(purchase(stage, terms=TERMS, resume_at=NOW), **changes))

    return await at(context, NOW, hold)


def move(context, before, event, now=NOW, **options):
    return at(context, now, lambda tx: transitions.apply(tx, before, event, **options))


async def events(context):
    return [entry.event for entry in await at(context, NOW, lambda tx: audit.entries_after(tx, None, 99))]


async def test_an_expired_payment_counts_from_its_expiry_until_it_is_cleared(context):
    signed = await held(context, Stage.SIGNED, payment_expires_at=NOW + 10)
    expired = await move(context, signed, Event.EXPIRE, NOW + 500)

    async def spent(later):
        return (await at(context, NOW + later, lambda tx: ledger.usage(tx, OWN))).spent

    assert (await spent(DAY + 9), await spent(DAY + 10), expired.resume_at) == (1, 0, NOW)
    cleared = await move(context, expired, Event.CLEAR)
    assert (await spent(500), cleared.resume_at) == (0, None)


async def test_a_purchase_ends_once_in_the_log_and_a_refund_keeps_both_transactions(context):
    delivered = await move(context, await held(context, Stage.SIGNED), Event.DELIVER, transaction="0xpaid")
    await at(context, NOW, lambda tx: ledger.unspend(tx, "buy_1"))  # only a presumed spend can be taken back
    assert (await at(context, NOW, lambda tx: ledger.usage(tx, OWN))).spent == 1
    done = await move(context, delivered, Event.FINISH)
    refunded = await move(context, done, Event.REFUND, transaction="0xback")

    assert (done.terms.transaction, refunded.terms.transaction) == ("0xpaid", "0xpaid")
    assert refunded.terms.refund_transaction == "0xback"
    assert await events(context) == ["payment.spent", "purchase.done", "payment.refunded"]
    assert (await at(context, NOW, lambda tx: audit.entries_after(tx, None, 1)))[0].details["chain"] == "base-sepolia"

    await move(context, delivered, Event.REFUND)
    assert (await events(context))[-1] == "purchase.done"


async def test_an_action_costs_nothing_whatever_was_held(context):
    assert (await move(context, await held(context, Stage.OPEN), Event.ACT)).amount == 0


async def test_a_problem_is_logged_when_it_changes(context):
    stuck = await held(context, Stage.SIGNED)
    for message in ("One.", "One.", "Two.", "Three."):
        error = PairwardenError("OUTCOME_UNKNOWN", message)
        stuck = await at(context, NOW, lambda tx, stuck=stuck, error=error: setbacks._report(tx, stuck, error))
    assert await events(context) == ["purchase.unknown"] * 3


async def test_a_payment_can_be_called_unpaid_from_the_moment_that_it_expires(context):
    signed = await held(context, Stage.SIGNED, payment_expires_at=NOW + 10)

    def resolve(now):
        return at(context, now, lambda tx: settlement.resolve(tx, signed, paid=False))

    assert (await refusal(resolve(NOW + 9))).retry == "later" and (await resolve(NOW + 10)).stage is Stage.VOID


async def test_a_late_reference_starts_the_pauses_anew_and_counts_for_no_machine_without_one(context):
    unpaid = await held(context, Stage.AWAITING_OWNER, rounds=30)
    assert (await at(context, NOW, lambda tx: settlement.accept_reference(tx, unpaid, "receipt"))).rounds == 0
    assert settlement._scopes(unpaid) == [OWN, ledger.seller_scope("default", "shop")]


async def test_an_agent_finds_only_its_own_purchases(context):
    def add(tx):
        for agent in ("default", "van"):
            made = records.add(tx, purchase(Stage.OPEN, id=f"buy_{agent}", agent=agent))
            records.give_names(tx, made, made.intent.name)
        records.give_names(tx, made, "another name")
        named = records.earlier(tx, "van", intent(), with_latest=False).named
        return named.id, [[one.id for one in records.unfinished(tx, agent)] for agent in ("van", None)]

    named, (own, everyones) = await at(context, NOW, add)
    assert (named, own, len(everyones)) == ("buy_van", ["buy_van"], 2)
