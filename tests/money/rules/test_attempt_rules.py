"""The writes of one worker's turn: which wait for the disk, what stops them, and what is checked again."""

from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import anyio
import pytest
from pydantic.dataclasses import dataclass

from pairwarden.budget import ledger
from pairwarden.errors import StoreUnavailable
from pairwarden.payments import tracking
from pairwarden.payments.payment import MethodName
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck
from pairwarden.payments.terms import Terms
from pairwarden.purchases import admission, records, worker
from pairwarden.purchases.attempt import KEEP_RESULT_SECONDS, ClaimedByAnother
from pairwarden.purchases.machine import Event, Stage
from pairwarden.purchases.purchase import Details
from pairwarden.results import Outcome
from pairwarden.store import audit, leases, open_requests
from tests.money.rules.evm import SENT
from tests.money.rules.support import DAY, NOW, Bare, at, intent, is_awaited, payment, problem, purchase, refusal
from tests.money.rules.turns import IDLE, turn

OWN = ledger.agent_scope("default")


@pytest.mark.parametrize(
    ("stage", "paid", "step", "waits"),
    [
        (Stage.OPEN, None, lambda attempt: attempt.act("sending"), True),
        (Stage.COMMITTED, "submitted", lambda attempt: attempt.hear_from_seller(None, says_paid=True), True),
        (Stage.COMMITTED, "submitted", lambda attempt: attempt.keep_answer("answered", Bare()), True),
        (Stage.COMMITTED, "submitted", lambda attempt: attempt.deliver(Outcome()), True),
        (Stage.COMMITTED, "submitted", lambda attempt: attempt.check_payment(), False),
        (Stage.COMMITTED, None, lambda attempt: attempt.deliver(Outcome()), False),
        (Stage.COMMITTED, None, lambda attempt: attempt.take_back(), False),
        (Stage.OPEN, None, lambda attempt: attempt.save(), False),
        (Stage.DELIVERED, "settled", lambda attempt: attempt.finish(None), False),
        (Stage.DELIVERED, "settled", lambda attempt: worker._take_a_turn(IDLE, attempt), False),
    ],
)
async def test_only_what_must_survive_a_power_cut_waits_for_the_disk(context, stage, paid, step, waits):
    await step(attempt := await turn(context, stage, paid=paid))
    assert attempt.context.store.waits == [waits]


@pytest.mark.parametrize(("outage", "stage"), [(30, Stage.DONE), (KEEP_RESULT_SECONDS + 5, Stage.COMMITTED)])
async def test_a_result_waits_for_a_full_disk_for_ten_minutes(context, outage, stage):
    attempt = await turn(context, Stage.COMMITTED, paid="submitted")
    attempt.context.store.fails_until = anyio.current_time() + outage
    try:
        await attempt.deliver(Outcome(), closes=True)
    except StoreUnavailable:
        assert anyio.current_time() > attempt.context.store.fails_until - 5
    assert (attempt.purchase.stage, attempt._lease.is_released) == (stage, stage is Stage.DONE)


async def test_a_worker_that_has_been_replaced_writes_nothing_and_does_not_wait(context):
    attempt = await turn(context, Stage.COMMITTED, paid="submitted")
    await at(context, NOW, lambda tx: leases.take_new(tx, "purchase"))
    with anyio.fail_after(5), pytest.raises(leases.LeaseLost):
        await attempt.deliver(Outcome())


async def test_each_new_step_is_logged_once_with_the_next_write(context):
    attempt = await turn(context, Stage.OPEN)
    for step in ("creating", "creating", None, "created"):
        attempt.note(step)
    await attempt.save()

    logged = await at(context, NOW, lambda tx: audit.entries_after(tx, None, 9))
    assert [entry.details["step"] for entry in logged] == ["creating", "created"]
    assert (await at(context, NOW, lambda tx: records.get(tx, "buy_1"))).step == "created"


@pytest.mark.parametrize("theirs", [Stage.DROPPED, Stage.OPEN])
async def test_an_order_is_taken_over_only_from_a_purchase_that_stopped(context, theirs):
    await at(context, NOW, lambda tx: records.add(tx, purchase(theirs, id="buy_0", remote_id="order_1")))
    (attempt := await turn(context, Stage.OPEN)).note(remote_id="order_1")
    if theirs is Stage.DROPPED:
        await attempt.save()
        assert (await at(context, NOW, lambda tx: records.find(tx, "default", "order_1"))).id == "buy_1"
    else:
        assert isinstance(await refusal(attempt.save()), ClaimedByAnother)


@pytest.mark.parametrize(
    ("terms", "held"), [(None, 0), (Terms(amount=2, credits=200), 2), (Terms(amount=2, payee="0xcd"), None)]
)
async def test_the_real_terms_replace_the_hold_and_a_payment_needs_an_allowed_payee(rig, context, terms, held):
    rig.configure(limits={"allowed_payees": ["0x" + "ab" * 20]})
    attempt = await turn(context, Stage.OPEN)
    if held is None:
        assert (await refusal(attempt.agree(replace(terms, payee=None)))).code == "AGENT_POLICY_DENIED"
    else:
        await attempt.agree(terms)
        assert (await at(context, NOW, lambda tx: ledger.usage(tx, OWN))).held == held


def admit(context, asked, unpaid=None, name="buy_new"):
    return at(context, NOW, lambda tx: admission.admit(tx, context, [], name, asked, Bare(), unpaid, acts=True))


async def test_a_free_action_is_permitted_with_its_admission_and_an_unpaid_purchase_starts_afresh(context):
    assert (await admit(context, intent(operation="act"))).stage is Stage.COMMITTED
    unpaid = (await turn(context, Stage.DROPPED, rounds=7)).purchase
    again = await admit(context, intent(), unpaid)

    assert (again.id, again.stage, again.rounds, await is_awaited(context)) == ("buy_1", Stage.OPEN, 0, True)
    assert (await at(context, NOW, lambda tx: audit.newest_entries(tx, 1)))[0].subject == "buy_1"


async def test_only_so_many_purchases_can_be_unfinished(context, monkeypatch):
    monkeypatch.setattr(admission, "MAX_UNFINISHED", 1)
    await admit(context, intent())
    assert (await refusal(admit(context, intent(), name="buy_2"))).code == "RATE_LIMITED"


async def test_a_purchase_is_due_at_its_time_or_if_that_was_set_before_the_clock_went_back(context):
    def due(tx):
        for number, ahead in enumerate((0, 1, 7200, 7201)):
            records.add(tx, purchase(Stage.OPEN, id=f"buy_{number}", resume_at=NOW + ahead, created_at=number))
            open_requests.add(tx, "default", f"buy_{number}", intent().fingerprint)
        uncollected = records.earlier(tx, "default", intent(), with_latest=False).uncollected
        return sorted(name for _, name in records.due(tx)), uncollected[0].id

    assert await at(context, NOW, due) == (["buy_0", "buy_3"], "buy_3")


async def test_a_wallet_is_not_even_asked_to_sign_past_a_limit(context):
    attempt = await turn(context, Stage.OPEN)
    with_no_wallet = SimpleNamespace(terms=Terms(amount=6))
    assert (await refusal(attempt.pay(with_no_wallet))).code == "AGENT_SPEND_LIMIT_EXCEEDED"


@pytest.mark.parametrize(
    ("claims", "error", "is_saved"),
    [(True, KeyError(), True), (False, KeyError(), False), (True, StoreUnavailable("It failed."), False)],
)
async def test_a_failed_step_still_stores_the_order_that_it_made(context, claims, error, is_saved):
    async def advance(attempt):
        attempt.note(remote_id="order_1" if claims else None)
        raise error

    attempt = await turn(context, Stage.OPEN)
    attempt.is_first = True
    with pytest.raises(type(error)):
        await worker._advance(SimpleNamespace(advance=advance), attempt)
    assert (bool(attempt.context.store.waits), attempt.is_first) == (is_saved, False)


@pytest.mark.parametrize(("stage", "after"), [(Stage.OPEN, Stage.DROPPED), (Stage.COMMITTED, Stage.COMMITTED)])
async def test_long_after_the_call_only_what_has_sent_nothing_is_dropped(context, stage, after):
    attempt = await turn(context, stage, NOW + DAY)
    await worker._take_a_turn(IDLE, attempt)
    assert attempt.purchase.stage is after


@pytest.mark.parametrize(
    ("paid", "says_paid", "status", "transaction"),
    [
        (payment("submitted"), True, "settled", "0xnamed"),
        (payment("submitted", transaction="0xfirst"), False, "submitted", "0xnamed"),
        (payment("settled"), False, "settled", "0xnamed"),
        (payment("settled", transaction="0xfirst"), True, "settled", "0xfirst"),
        (payment("expired"), True, "expired", None),
        (payment("submitted", MethodName.EVM_TRANSFER), True, "submitted", None),
        (payment("submitted", MethodName.SOLANA_X402), True, "submitted", "0xnamed"),
    ],
)
async def test_a_sellers_word_changes_only_what_is_still_open(context, paid, says_paid, status, transaction):
    attempt = await turn(context, Stage.COMMITTED, paid=paid)
    await attempt.hear_from_seller("0xnamed", says_paid=says_paid)
    after = attempt.purchase.payment
    assert (after.status, after.transaction, bool(attempt.context.store.waits)) == (status, transaction, after != paid)


@pytest.mark.parametrize(("has_node", "check_at"), [(True, NOW), (False, None)])
async def test_the_chain_checks_a_sellers_word_where_there_is_a_node(rig, context, has_node, check_at):
    if has_node:
        rig.add_chain()
    attempt = await turn(context, Stage.COMMITTED, paid=payment("submitted", check_at=NOW))
    attempt._signed["pay_1"] = SENT
    await attempt.hear_from_seller(None, says_paid=True)
    assert attempt.purchase.payment.check_at == check_at


@pytest.mark.parametrize(
    ("method", "says_paid", "status", "check_at"),
    [
        (MethodName.SOLANA_X402, True, "settled", None),
        (MethodName.SOLANA_X402, False, "submitted", NOW + 5),
        (MethodName.CREDITS, False, "submitted", None),
    ],
)
async def test_a_delivery_has_an_unconfirmed_payment_checked_at_once_or_soon(
    context, monkeypatch, method, says_paid, status, check_at
):
    async def check(*_):
        return StatusCheck(PaymentStatus.SETTLED)

    monkeypatch.setattr(tracking, "check", check)
    attempt = await turn(context, Stage.COMMITTED, paid=payment("submitted", method, checks=9))
    await attempt.deliver(Outcome(), says_paid=says_paid)
    after = attempt.purchase.payment
    assert (attempt.purchase.stage, after.status, after.check_at) == (Stage.DELIVERED, status, check_at)
    assert after.checks == (9 if method is MethodName.CREDITS else 0)


async def test_a_devices_action_waits_for_the_disk_even_if_it_is_free(context):
    attempt = await turn(context, Stage.COMMITTED, asked=intent(physical=True))
    await attempt.deliver(Outcome())
    await attempt.move(Event.FINISH)
    assert attempt.context.store.waits == [True, True]


@pytest.mark.parametrize(("known", "kept"), [(None, "0xlate"), ("0xfirst", "0xfirst")])
async def test_a_transaction_that_is_named_last_fills_only_a_gap(context, known, kept):
    attempt = await turn(context, Stage.DELIVERED, paid=payment("settled", transaction=known))
    await attempt.finish("0xlate")
    assert attempt.purchase.payment.transaction == kept


@pytest.mark.parametrize(
    ("paid", "patient", "asked"),
    [("submitted", {}, ["check"]), ("submitted", {"patient": True}, ["check_patiently"]), (None, {}, [])],
)
async def test_a_check_waits_only_when_told_to(context, monkeypatch, paid, patient, asked):
    calls = []
    for name in ("check", "check_patiently"):

        async def check(*_, name=name):
            calls.append(name)
            return StatusCheck(Doubt.NO_NODE)

        monkeypatch.setattr(tracking, name, check)
    assert await (await turn(context, Stage.COMMITTED, paid=paid)).check_payment(**patient) is Doubt.NO_NODE
    assert calls == asked


async def test_each_charge_is_a_payment_of_its_own_and_one_that_is_taken_back_keeps_its_hold(context):
    attempt = await turn(context, Stage.OPEN, amount=Decimal(0))
    await attempt.agree(terms := Terms(amount=1, credits=100))
    for _ in range(2):
        await attempt.charge("charging", Bare(), terms, b"sealed")
        await attempt.take_back()
    assert [(each.number, each.status) for each in attempt.purchase.payments] == [(1, "failed"), (2, "failed")]
    assert attempt.purchase.amount == (await at(context, NOW, lambda tx: ledger.usage(tx, OWN))).held == 1


async def test_a_hold_that_was_freed_is_not_kept_by_taking_back(context):
    attempt = await turn(context, Stage.COMMITTED, paid="expired")
    await attempt.take_back()
    assert (attempt.purchase.stage, attempt.purchase.amount) == (Stage.OPEN, 0)


async def test_a_transfer_takes_the_place_of_a_request_and_has_fifteen_minutes_to_be_sent(context):
    asked = payment("requested", MethodName.BY_HAND)
    attempt = await turn(context, Stage.COMMITTED, paid=asked, rounds=9, failure=problem("PAYMENT_ACTION_REQUIRED"))

    async def sign(_):
        return SENT

    terms = Terms(amount=2)  # the owner's own command may pay past what is held
    await attempt.pay(
        SimpleNamespace(name=MethodName.EVM_TRANSFER, terms=terms, account=anyio.lowlevel.checkpoint, sign=sign)
    )
    request, transfer = attempt.purchase.payments
    assert (request.status, request.superseded, transfer.number) == ("cancelled", True, 2)
    assert (transfer.send_until, attempt.purchase.rounds, attempt.purchase.failure) == (NOW + 900, 0, None)


async def test_a_turn_is_not_the_first_unless_that_is_said_and_a_result_is_a_sellers_word_of_payment(context):
    attempt = await turn(context, Stage.COMMITTED, paid="submitted")
    await attempt.deliver(Outcome())
    await attempt.write(lambda _, purchase: purchase)
    assert (attempt.is_first, attempt.purchase.charged, attempt.context.store.waits) == (False, "yes", [True, True])


@dataclass(frozen=True)
class Notes(Details, kind="notes"):
    inherited_from: str | None = None

    def taking_over(self, earlier):
        return replace(self, inherited_from=earlier.id)


async def test_a_new_try_goes_on_with_what_an_unpaid_one_left(context):
    unpaid = (await turn(context, Stage.DROPPED)).purchase
    asked = (context, [], "buy_new", intent(kind="notes"), Notes(), unpaid)
    assert (
        await at(context, NOW, lambda tx: admission.admit(tx, *asked, acts=False))
    ).details.inherited_from == "buy_1"
