"""What a change of stage or payment writes, what the caller is told, and when a stuck purchase is looked at again."""

from dataclasses import replace
from decimal import Decimal

import pytest
from sqlalchemy.exc import IntegrityError

from pairwarden.budget import ledger
from pairwarden.errors import PairwardenError, ReplyLost
from pairwarden.payments import records as payment_records
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck, Witness
from pairwarden.purchases import errors, manual_resolution, payment_changes, records, recovery
from pairwarden.purchases.machine import Stage
from pairwarden.purchases.next_action import Action
from pairwarden.store import audit
from tests.money.rules.support import DAY, NOW, add, at, intent, payment, problem, purchase, refusal

OWN = ledger.agent_scope("default")
NO_NODE = StatusCheck(Doubt.NO_NODE)


async def held(context, stage, paid=None, **changes):
    def hold(tx):
        ledger.hold(tx, "buy_1", [OWN], Decimal(1))
        return add(tx, purchase(stage, paid=paid, **{"resume_at": NOW} | changes))

    return await at(context, NOW, hold)


def checked(context, before, shown, now=NOW):
    return at(
        context, now, lambda tx: payment_changes.follow(tx, before, before.payment.after_check(StatusCheck(shown), now))
    )


async def spent(context, later=0):
    return (await at(context, NOW + later, lambda tx: ledger.usage(tx, OWN))).spent


async def events(context):
    return [entry.event for entry in await at(context, NOW, lambda tx: audit.entries_after(tx, None, 99))]


@pytest.mark.parametrize(
    ("paid", "rounds", "idle", "pause", "next_round"),
    [
        ("settled", 0, 0, 5, 1),
        ("settled", 3, 0, 40, 4),
        ("settled", 29, 0, 3600, 30),
        ("settled", 30, 0, None, 30),
        ("requested", 30, 0, 3600, 30),
        ("requested", 30, 3 * DAY - 100, 101, 30),
    ],
)
async def test_pauses_double_up_to_an_hour_and_end_after_about_a_day(context, paid, rounds, idle, pause, next_round):
    stuck = await held(context, Stage.COMMITTED, paid, rounds=rounds, asked_at=NOW - idle)
    later = await at(context, NOW, lambda tx: recovery.carry_out(tx, stuck, Action.POSTPONE, None))
    assert (later.resume_at, later.rounds) == (pause and NOW + pause, next_round)


@pytest.mark.parametrize(
    ("error", "retry", "cause", "advice"),
    [
        (ReplyLost("UPSTREAM_UNAVAILABLE", next_step="Wait."), "later", "UPSTREAM_UNAVAILABLE", "Do not buy"),
        (PairwardenError("FROZEN", next_step="Unfreeze."), "after_owner", None, "Unfreeze. Do not buy"),
    ],
)
def test_a_doubt_keeps_its_cause_and_only_advice_that_the_owner_can_follow(error, retry, cause, advice):
    doubt = errors.doubt(purchase(Stage.COMMITTED, paid="submitted"), error)
    assert (doubt.retry, doubt.details.get("cause_code")) == (retry, cause) and doubt.next_step.startswith(advice)
    assert "orders resolve" in doubt.next_step and "None" not in doubt.message


def test_an_expired_payment_names_its_expiry_and_its_first_problem():
    expired = purchase(Stage.COMMITTED, paid=payment("presumed", expires_at=60), failure=problem("RATE_LIMITED"))
    details = errors.expired(expired, expired.payment, PairwardenError("NOT_FOUND")).details
    assert details == {"expired_at": "1970-01-01T00:01:00Z", "cause_code": "RATE_LIMITED"}


async def test_a_presumed_payment_counts_from_its_expiry_until_the_chain_clears_it(context):
    signed = await held(context, Stage.COMMITTED, payment("submitted", expires_at=NOW + 10), rounds=7)
    assert (await checked(context, signed, Doubt.NO_NODE)).rounds == 7
    presumed = await checked(context, signed, Doubt.NO_NODE, NOW + 500)
    assert (await spent(context, DAY + 9), await spent(context, DAY + 10)) == (1, 0)
    assert (presumed.resume_at, presumed.rounds) == (NOW + 500, 0)

    cleared = await checked(context, presumed, PaymentStatus.EXPIRED, NOW + 500)
    assert (await spent(context, 500), cleared.stage, cleared.resume_at) == (0, Stage.VOID, None)
    assert await events(context) == ["payment.expired", "hold.released", "purchase.failed"]


@pytest.mark.parametrize("by", ["chain", "owner"])
async def test_what_was_written_off_and_turns_out_paid_says_so(context, by):
    lost = await held(context, Stage.LOST, "presumed", failure=problem("PAYMENT_EXPIRED"), resume_at=None)
    if by == "chain":
        after = await checked(context, lost, PaymentStatus.SETTLED)
    else:
        after = await at(context, NOW, lambda tx: manual_resolution.resolve(tx, lost, NO_NODE, paid=True))
    assert (after.failure.code, after.charged, after.resume_at) == ("RESULT_LOST", "yes", None)
    assert by in after.failure.message and "purchase.failed" not in await events(context)


@pytest.mark.parametrize("taken", ["0.4", "1", "2"])
async def test_the_ledger_follows_what_the_payment_took(context, taken):
    signed = await held(context, Stage.COMMITTED, "submitted")
    settled = replace(signed.payment.moved(PaymentStatus.SETTLED, Witness.SELLER), amount_taken=Decimal(taken))
    await at(context, NOW, lambda tx: payment_changes.follow(tx, signed, settled))

    stored = await at(context, NOW, lambda tx: records.get(tx, "buy_1"))
    assert (await spent(context), stored.paid["amount"], stored.agreed.amount) == (Decimal(taken), taken, 1)


@pytest.mark.parametrize(("stage", "ends"), [(Stage.DELIVERED, ["purchase.done"]), (Stage.DONE, [])])
async def test_a_refund_ends_a_purchase_once_in_the_log(context, stage, ends):
    paid = await checked(context, await held(context, stage, "submitted"), PaymentStatus.SETTLED)
    refunded = await at(context, NOW, lambda tx: manual_resolution.refund(tx, paid, Witness.OWNER))
    assert (await events(context), await spent(context)) == (["payment.spent", "payment.refunded", *ends], 0)
    await refusal(at(context, NOW, lambda tx: manual_resolution.refund(tx, refunded, Witness.OWNER)))


async def test_a_problem_is_logged_when_it_changes(context):
    stuck = await held(context, Stage.COMMITTED, "submitted")
    for message in ("One.", "One.", "Two.", "Three."):
        error = PairwardenError("OUTCOME_UNKNOWN", message)
        stuck = await at(
            context, NOW, lambda tx, stuck=stuck, error=error: recovery.carry_out(tx, stuck, Action.REPORT, error)
        )
    assert await events(context) == ["purchase.unknown"] * 3


@pytest.mark.parametrize(
    ("stage", "paid", "word", "ended", "amount"),
    [
        (Stage.OPEN, None, True, Stage.LOST, 1),
        (Stage.OPEN, None, False, Stage.VOID, 0),
        (Stage.COMMITTED, "requested", True, Stage.LOST, 1),
        (Stage.COMMITTED, "requested", False, Stage.DROPPED, 0),
        (Stage.COMMITTED, "submitted", True, Stage.LOST, 1),
        (Stage.DELIVERED, "submitted", False, Stage.DONE, 0),
        (Stage.DONE, "submitted", True, Stage.DONE, 1),
    ],
)
async def test_the_owner_resolves_any_stage(context, stage, paid, word, ended, amount):
    stuck = await held(context, stage, paid)
    await at(context, NOW, lambda tx: manual_resolution.resolve(tx, stuck, NO_NODE, paid=word))
    stored = await at(context, NOW, lambda tx: records.get(tx, "buy_1"))
    usage = await at(context, NOW, lambda tx: ledger.usage(tx, OWN))
    assert (stored.stage, usage.spent, usage.held, stored.charged) == (ended, amount, 0, "yes" if amount else "no")
    assert [each.number for each in stored.payments] == [1] * bool(paid or word)
    await refusal(at(context, NOW, lambda tx: manual_resolution.resolve(tx, stored, NO_NODE, paid=word)))


async def test_a_reference_starts_the_pauses_anew(context):
    asked = await held(context, Stage.COMMITTED, "requested", rounds=30, collected=True)
    after = await at(context, NOW, lambda tx: manual_resolution.accept_reference(tx, asked, "receipt", "0xab"))
    assert (after.rounds, after.collected, after.payment.payer) == (0, False, "0xab")


@pytest.mark.parametrize(
    "second",
    [
        payment("requested", id="pay_2", number=2),
        payment("submitted", id="pay_2", subject="buy_2", account="a", nonce=0),
    ],
    ids=["for one purchase", "with one nonce"],
)
async def test_the_database_itself_refuses_a_second_payment(context, second):
    await held(context, Stage.COMMITTED, payment("submitted", account="a", nonce=0))
    with pytest.raises(IntegrityError):
        await at(context, NOW, lambda tx: payment_records.add(tx, second))


async def test_a_payment_is_due_at_its_time_or_if_that_was_set_before_the_clock_went_back(context):
    def due(tx):
        for number, ahead in enumerate((0, 1, 7200, 7201)):
            payment_records.add(tx, payment("submitted", id=str(number), subject=str(number), check_at=NOW + ahead))
        return sorted(each.id for each in payment_records.due(tx))

    assert await at(context, NOW, due) == ["0", "3"]


async def test_an_agent_finds_only_its_own_purchases(context):
    def add_both(tx):
        for agent in ("default", "van"):
            made = records.add(tx, purchase(Stage.OPEN, id=f"buy_{agent}", agent=agent))
            records.add_keys(tx, made, made.intent.key)
        records.add_keys(tx, made, "another key")
        named = records.earlier(tx, "van", intent(), with_latest=False).named
        return named.id, [[one.id for one in records.unfinished(tx, agent)] for agent in ("van", None)]

    named, (own, everyones) = await at(context, NOW, add_both)
    assert (named, own, len(everyones)) == ("buy_van", ["buy_van"], 2)
