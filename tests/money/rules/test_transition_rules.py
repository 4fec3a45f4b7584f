"""What a change of stage or payment writes, what the caller is told, and when a stuck purchase is looked at again."""

from dataclasses import replace
from decimal import Decimal

import pytest
from sqlalchemy.exc import IntegrityError

from pairwarden.budget import approvals, ledger
from pairwarden.errors import PairwardenError, ReplyLost
from pairwarden.payments import records as payment_records
from pairwarden.payments.payment import MethodName
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck, Witness
from pairwarden.payments.terms import Terms
from pairwarden.purchases import errors, manual_resolution, payment_changes, records, recovery, restored, transitions
from pairwarden.purchases.machine import Event, Stage
from pairwarden.purchases.next_action import Action
from pairwarden.store import audit, open_requests
from tests.money.rules.support import DAY, NOW, add, at, intent, is_awaited, payment, problem, purchase, refusal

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
    ("status", "life", "pause"), [("submitted", 100, 80), ("submitted", 20, 320), ("settled", 100, 320)]
)
async def test_one_try_comes_before_the_signature_expires(context, status, life, pause):
    stuck = await held(context, Stage.COMMITTED, payment(status, expires_at=NOW + life), rounds=6)
    later = await at(context, NOW, lambda tx: recovery.carry_out(tx, stuck, Action.POSTPONE, None))
    assert later.resume_at == NOW + pause


@pytest.mark.parametrize("before", ["open", "submitted", "presumed", "expired"])
async def test_a_restored_purchase_with_no_usable_payment_counts_as_perhaps_paid(context, before):
    stage = Stage.OPEN if before == "open" else Stage.COMMITTED
    was = await held(context, stage, None if before == "open" else "submitted")
    if before in ("presumed", "expired"):
        moved = transitions.with_payment(was, was.payment.moved(PaymentStatus(before), Witness.CHAIN))
        await at(context, NOW, lambda tx: transitions.store(tx, was, moved))

    ended = await at(context, NOW, restored.mark_unfinished)
    marked = await at(context, NOW, lambda tx: records.get(tx, "buy_1"))
    if before == "expired":
        await at(context, NOW, lambda tx: recovery.carry_out(tx, marked, Action.WRITE_OFF_RESTORED, None))
    elif before != "open":
        await checked(context, marked, PaymentStatus.EXPIRED)

    after = await at(context, NOW, lambda tx: records.get(tx, "buy_1"))
    assert (len(ended), after.restored_at, after.stage) == (before == "open", NOW, Stage.LOST)
    assert (after.charged, after.failure.code, after.failure.retry) == ("unknown", "PAYMENT_EXPIRED", "never")
    assert [each.status for each in after.payments] == ["expired", "presumed"][before == "open" :]
    assert (after.payment.witness, after.payment.terms.currency) == (Witness.CLOCK, after.intent.currency)
    assert await spent(context) == 1 and "orders resolve buy_1" in after.failure.next_step
    await at(context, NOW, lambda tx: manual_resolution.resolve(tx, after, NO_NODE, paid=False))
    assert await spent(context) == 0


async def test_a_restored_action_that_was_open_is_not_done_again(context):
    await at(context, NOW, lambda tx: add(tx, purchase(Stage.OPEN, intent(physical=True), amount=Decimal(0))))
    [door] = await at(context, NOW, restored.mark_unfinished)
    assert (door.stage, door.failure.code, door.payments) == (Stage.LOST, "RESULT_LOST", ())
    assert "resolve" not in door.failure.next_step


@pytest.mark.parametrize(
    ("error", "retry", "cause", "advice"),
    [
        (PairwardenError("RATE_LIMITED", details={"retry_after_seconds": 9}), "later", None, "Wait details"),
        (PairwardenError("RATE_LIMITED", next_step="Ask.", details={"firewall": "F"}), "later", None, "Ask. Do"),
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
    asked = await held(context, Stage.COMMITTED, "requested", rounds=30)
    after = await at(context, NOW, lambda tx: manual_resolution.accept_reference(tx, asked, "receipt", "0xab"))
    assert (after.rounds, after.payment.payer) == (0, "0xab")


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


@pytest.mark.parametrize(
    ("paid", "message", "is_told", "way_out"),
    [
        (payment("submitted", problem="No gas."), "It failed.", 1, "orders resolve"),
        (payment("submitted", problem="No gas.", nonce=0), "It failed. No gas.", 1, "wallet cancel"),
        (payment("settled", problem="No gas.", nonce=0), "It failed.", 0, "orders resolve"),
    ],
)
def test_a_doubt_tells_an_open_payments_problem_once_and_the_way_out(paid, message, is_told, way_out):
    doubt = errors.doubt(purchase(Stage.COMMITTED, paid=paid), PairwardenError("NOT_FOUND", message))
    assert doubt.message.count("No gas.") == is_told and way_out in doubt.next_step


@pytest.mark.parametrize(
    ("check", "told"),
    [
        (StatusCheck(Doubt.UNSENT, why="No gas."), "has not been mined yet. No gas."),
        (StatusCheck(Doubt.NOT_FINAL), "has moved nothing, by a block that is not final yet."),
        (StatusCheck(PaymentStatus.CANCELLED), "was cancelled."),
    ],
)
def test_a_transfer_that_did_not_settle_says_how_it_stands(check, told):
    assert errors.not_mined(payment("submitted"), check).message == f"The transfer on base-sepolia {told}"


def test_a_result_warns_only_of_a_payment_that_nobody_has_confirmed():
    notices = [errors.unconfirmed_notice(purchase(Stage.DONE, paid=paid)) for paid in ("submitted", "settled")]
    assert [list(notice) for notice in notices] == [["warning"], []]
    assert errors.declined().details == {"declined": True}


@pytest.mark.parametrize(("chain", "test_net"), [("base-sepolia", True), ("base", None)])
def test_a_summary_marks_a_test_net_and_gives_the_problem(chain, test_net):
    failed = purchase(Stage.LOST, paid=payment("settled", terms=Terms(chain=chain)), failure=problem("RESULT_LOST"))
    assert (failed.summary().get("test_net"), failed.summary()["problem"]["charged"]) == (test_net, "yes")
    assert (failed.problem().code, purchase(Stage.OPEN).problem()) == ("RESULT_LOST", None)


@pytest.mark.parametrize(("machine_id", "spent_by_machine"), [("van", 1), (None, 0)])
async def test_a_late_reference_counts_in_every_scope_and_starts_the_steps_again(context, machine_id, spent_by_machine):
    lapsed = payment("expired", MethodName.BY_HAND, witness=Witness.CLOCK, superseded=True, payer="0xab")
    dropped = await at(context, NOW, lambda tx: add(tx, purchase(Stage.DROPPED, intent(machine_id=machine_id), lapsed)))
    after = await at(context, NOW, lambda tx: manual_resolution.accept_reference(tx, dropped, "receipt"))

    scope = ledger.machine_scope("default", machine_id)
    assert (await at(context, NOW, lambda tx: ledger.usage(tx, scope))).spent == spent_by_machine
    assert (after.stage, after.payment.payer, await spent(context)) == (Stage.COMMITTED, "0xab", 1)


@pytest.mark.parametrize(
    ("paid", "waits", "is_taken"), [("settled", True, True), ("settled", False, False), ("submitted", True, False)]
)
async def test_a_reference_is_corrected_only_while_the_seller_rejects_it(context, paid, waits, is_taken):
    stuck = await held(context, Stage.COMMITTED, paid, failure=problem("PAYMENT_ACTION_REQUIRED") if waits else None)
    accepting = at(context, NOW, lambda tx: manual_resolution.accept_reference(tx, stuck, "right"))
    if is_taken:
        assert (await accepting).payment.transaction == "right"
    else:
        assert "not waiting for a payment" in (await refusal(accepting)).message


@pytest.mark.parametrize(("paid", "logged"), [("requested", [False]), ("submitted", []), (None, [])])
async def test_only_a_request_is_declined(context, paid, logged):
    stuck = await held(context, Stage.COMMITTED, paid)
    after = await at(context, NOW, lambda tx: manual_resolution.decline(tx, stuck))
    entries = await at(context, NOW, lambda tx: audit.entries_after(tx, None, 99))
    assert [entry.details["paid"] for entry in entries if entry.event == "purchase.resolved"] == logged
    assert after.declined == bool(logged)


@pytest.mark.parametrize(
    "stuck",
    [purchase(Stage.OPEN, amount=Decimal(0)), purchase(Stage.COMMITTED, amount=Decimal(1))],
    ids=["free", "sent"],
)
async def test_paid_makes_up_a_payment_by_hand_only_for_an_open_purchase_with_a_price(context, stuck):
    await at(context, NOW, lambda tx: add(tx, stuck))
    assert not (await at(context, NOW, lambda tx: manual_resolution.resolve(tx, stuck, NO_NODE, paid=True))).payments


async def test_a_settled_payment_stays_the_sellers_word_when_the_owner_agrees(context):
    stuck = await held(context, Stage.COMMITTED, payment("settled", witness=Witness.SELLER))
    shown = StatusCheck(PaymentStatus.SETTLED)
    after = await at(context, NOW, lambda tx: manual_resolution.resolve(tx, stuck, shown, paid=True))
    assert after.payment == stuck.payment


@pytest.mark.parametrize("action", [Action.ABANDON, Action.DROP])
async def test_a_purchase_that_sent_nothing_is_dropped_with_its_hold(context, action):
    idle = await held(context, Stage.OPEN)
    after = await at(context, NOW, lambda tx: recovery.carry_out(tx, idle, action, PairwardenError("NOT_FOUND")))
    assert (after.stage, await events(context)) == (Stage.DROPPED, ["hold.released", "purchase.failed"])


async def test_a_delivered_purchase_can_be_finished_without_its_seller(context):
    delivered = await held(context, Stage.DELIVERED, "submitted")
    assert (await at(context, NOW, lambda tx: recovery.carry_out(tx, delivered, Action.FINISH, None))).state == "done"


@pytest.mark.parametrize(
    ("stage", "was_awaited", "event", "error", "awaited"),
    [
        (Stage.DELIVERED, True, Event.FINISH, None, True),
        (Stage.DELIVERED, False, Event.FINISH, None, False),
        (Stage.OPEN, True, Event.DROP, PairwardenError("NOT_FOUND"), False),
        (Stage.OPEN, True, Event.DROP, errors.declined(), True),
        (Stage.COMMITTED, True, Event.GIVE_UP, PairwardenError("RESULT_LOST"), True),
        (Stage.DROPPED, False, Event.COMMIT, None, True),
    ],
)
async def test_a_later_call_collects_a_result_a_loss_or_the_owners_no(
    context, stage, was_awaited, event, error, awaited
):
    before = await held(context, stage)
    if was_awaited:
        await at(context, NOW, lambda tx: open_requests.add(tx, "default", before.id, before.fingerprint))
    await at(context, NOW, lambda tx: transitions.apply(tx, before, event, error))
    assert await is_awaited(context) == awaited


@pytest.mark.parametrize(
    ("stage", "code", "is_given_back", "is_found"),
    [
        (Stage.OPEN, "UPSTREAM_UNAVAILABLE", True, True),
        (Stage.OPEN, "INVALID_ARGUMENTS", True, False),
        (Stage.COMMITTED, "UPSTREAM_UNAVAILABLE", False, True),
    ],
)
async def test_a_dropped_purchase_gives_back_an_approval_only_if_nothing_left(
    context, monkeypatch, stage, code, is_given_back, is_found
):
    given_back, stuck = [], await held(context, stage)
    monkeypatch.setattr(approvals, "give_back", lambda tx, used_by: given_back.append(used_by))
    await at(context, NOW, lambda tx: transitions.apply(tx, stuck, Event.DROP, PairwardenError(code)))
    found = await at(context, NOW, lambda tx: records.find_by_key(tx, "default", stuck.intent.interrupted_key))
    assert (bool(given_back), found is not None) == (is_given_back, is_found)


async def test_the_log_says_where_a_payment_went_and_who_confirms_it(context):
    await checked(context, await held(context, Stage.COMMITTED, "submitted"), PaymentStatus.SETTLED)
    [entry] = await at(context, NOW, lambda tx: audit.newest_entries(tx, 1))
    assert (entry.details["chain"], entry.details["confirmed_by"]) == ("base-sepolia", "chain")


async def test_the_payments_of_more_subjects_than_one_query_takes_are_each_read_once(context):
    names = [str(number) for number in range(502)]

    def read(tx):
        for name in names[498:]:
            payment_records.add(tx, payment("settled", id=name, subject=name))
        return {name: len(found) for name, found in payment_records.of_subjects(tx, names).items()}

    assert await at(context, NOW, read) == dict.fromkeys(names[498:], 1)
