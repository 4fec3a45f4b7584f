"""The writes of one worker's turn: which wait for the disk, what stops them, and what is checked again."""

from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import anyio
import pytest

from pairwarden.budget import ledger
from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.payments.terms import Terms
from pairwarden.payments.way import Fate, Finding
from pairwarden.purchases import admission, records, setbacks, worker
from pairwarden.purchases.attempt import KEEP_RESULT_SECONDS, Attempt, ClaimedByAnother
from pairwarden.purchases.machine import Event, Stage
from pairwarden.store import audit, leases
from tests.money.rules.support import DAY, NOW, Bare, at, intent, problem, purchase, refusal

SELLER = SimpleNamespace(limits=lambda tx, intent: [])
OWN = ledger.agent_scope("default")


class Disk:
    """A store that notes whether each write waits for the disk, and fails for a while if told to."""

    def __init__(self, store):
        self.read, self._write = store.read, store.write
        self.waits, self.fails_until = [], 0

    async def write(self, work, *, durable=True):
        if anyio.current_time() < self.fails_until:
            raise StoreUnavailable("The disk is full.")
        self.waits.append(durable)
        return await self._write(work, durable=False)


async def turn(context, stage, now=NOW, **changes):
    stored = await at(context, NOW, lambda tx: records.add(tx, purchase(stage, **changes)))
    lease = await at(context, NOW, lambda tx: leases.take_new(tx, "purchase"))
    watched = replace(context, store=Disk(context.store), clock=lambda: now)
    return Attempt(watched, SELLER, lease, stored, lambda _: None)


@pytest.mark.parametrize(
    ("stage", "amount", "step", "waits"),
    [
        (Stage.OPEN, 0, lambda attempt: attempt.act("sending"), True),
        (Stage.SIGNED, 1, lambda attempt: attempt.paid("chain"), True),
        (Stage.SIGNED, 1, lambda attempt: attempt.keep_answer("answered", Bare()), True),
        (Stage.SIGNED, 1, lambda attempt: attempt.deliver({}), True),
        (Stage.ACTING, 0, lambda attempt: attempt.deliver({}), False),
        (Stage.OPEN, 1, lambda attempt: attempt.save(), False),
        (Stage.DELIVERED, 1, setbacks.close, False),
        (Stage.AWAITING_OWNER, 1, setbacks.keep_waiting, False),
    ],
)
async def test_only_what_must_survive_a_power_cut_waits_for_the_disk(context, stage, amount, step, waits):
    await step(attempt := await turn(context, stage, amount=Decimal(amount)))
    assert attempt.context.store.waits == [waits]


@pytest.mark.parametrize(("outage", "stage"), [(30, Stage.DONE), (KEEP_RESULT_SECONDS + 5, Stage.SIGNED)])
async def test_a_result_waits_for_a_full_disk_for_ten_minutes(context, outage, stage):
    attempt = await turn(context, Stage.SIGNED)
    attempt.context.store.fails_until = anyio.current_time() + outage
    try:
        await attempt.deliver({}, closes=True)
    except StoreUnavailable:
        assert anyio.current_time() > attempt.context.store.fails_until - 5
    assert (attempt.purchase.stage, attempt._lease.is_released) == (stage, stage is Stage.DONE)


async def test_a_worker_that_has_been_replaced_writes_nothing_and_does_not_wait(context):
    attempt = await turn(context, Stage.SIGNED)
    await at(context, NOW, lambda tx: leases.take_new(tx, "purchase"))
    with anyio.fail_after(5), pytest.raises(leases.LeaseLost):
        await attempt.deliver({})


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
        assert (await refusal(attempt.agree(terms.changed(payee=None)))).code == "AGENT_POLICY_DENIED"
    else:
        await attempt.agree(terms)
        assert (await at(context, NOW, lambda tx: ledger.usage(tx, OWN))).held == held


@pytest.mark.parametrize(
    ("stage", "witness", "ended", "by"),
    [(Stage.OPEN, None, Stage.VOID, "failure"), (Stage.SIGNED, "chain", Stage.VOID, "chain")],
)
async def test_giving_up_frees_the_hold_if_nothing_moved(context, stage, witness, ended, by):
    attempt = await turn(context, stage)
    await refusal(attempt.give_up(PairwardenError("ORDER_FAILED"), nothing_moved=witness))
    [released] = await at(context, NOW, lambda tx: audit.entries_after(tx, None, 1))
    assert (attempt.purchase.stage, released.details["by"]) == (ended, by)


@pytest.mark.parametrize(
    ("code", "retry", "rounds", "stage"),
    [
        ("UPSTREAM_UNAVAILABLE", "later", 29, Stage.DELIVERED),
        ("FROZEN", "after_owner", 0, Stage.DELIVERED),
        ("UPSTREAM_UNAVAILABLE", "later", 30, Stage.DONE),
        ("ORDER_FAILED", "never", 0, Stage.DONE),
    ],
)
async def test_closing_is_tried_again_only_after_a_passing_fault(context, code, retry, rounds, stage):
    attempt = await turn(context, Stage.DELIVERED, rounds=rounds)
    await setbacks.record(attempt, PairwardenError(code, retry=retry))
    assert attempt.purchase.stage is stage


@pytest.mark.parametrize(
    ("error", "rounds", "stage"),
    [
        (StoreUnavailable("It failed."), 0, Stage.WRITTEN_OFF),
        (ClaimedByAnother(), 29, Stage.EXPIRED),
        (ClaimedByAnother(), 30, Stage.WRITTEN_OFF),
        (PairwardenError("FROZEN"), 0, Stage.EXPIRED),
    ],
    ids=["answered", "silent", "silent for a day", "frozen"],
)
async def test_an_expired_payment_is_written_off_once_nothing_more_can_be_learned(context, error, rounds, stage):
    attempt = await turn(context, Stage.EXPIRED, rounds=rounds, error=problem("RATE_LIMITED"))
    assert await setbacks.record(attempt, error) is False

    stored = await at(context, NOW, lambda tx: records.get(tx, "buy_1"))
    assert (stored.stage, stored.error["code"] == "RATE_LIMITED") == (stage, error.code == "FROZEN")


@pytest.mark.parametrize(("later", "stage"), [(60, Stage.SIGNED), (61, Stage.EXPIRED)])
async def test_a_hold_ends_a_minute_after_its_payment_expires(context, later, stage):
    attempt = await turn(context, Stage.SIGNED, NOW + later, payment_expires_at=NOW, rounds=7)
    await setbacks.review_expiry(attempt)
    assert (attempt.purchase.stage, attempt.purchase.rounds) == (stage, 7 * (stage is Stage.SIGNED))


def admit(context, asked, unpaid=None, name="buy_new"):
    return at(context, NOW, lambda tx: admission.admit(tx, context, [], name, asked, Bare(), unpaid, acts=True))


async def test_a_free_action_is_permitted_with_its_admission_and_an_unpaid_purchase_starts_afresh(context):
    assert (await admit(context, intent())).stage is Stage.ACTING
    unpaid = (await turn(context, Stage.DROPPED, rounds=7, collected=True)).purchase
    again = await admit(context, intent(), unpaid)

    assert (again.id, again.stage, again.rounds, again.collected) == ("buy_1", Stage.OPEN, 0, False)
    assert (await at(context, NOW, lambda tx: audit.newest_entries(tx, 1)))[0].subject == "buy_1"
    assert again.can(Event.SIGN)


async def test_only_so_many_purchases_can_be_unfinished(context, monkeypatch):
    monkeypatch.setattr(admission, "MAX_UNFINISHED", 1)
    await admit(context, intent())
    assert (await refusal(admit(context, intent(), name="buy_2"))).code == "RATE_LIMITED"


async def test_a_purchase_is_due_at_its_time_or_if_that_was_set_before_the_clock_went_back(context):
    def due(tx):
        for number, ahead in enumerate((0, 1, 7200, 7201)):
            records.add(tx, purchase(Stage.OPEN, id=f"buy_{number}", resume_at=NOW + ahead, created_at=number))
        uncollected = records.earlier(tx, "default", intent(), with_latest=False).uncollected
        return sorted(name for _, name in records.due(tx)), uncollected[0].id

    assert await at(context, NOW, due) == (["buy_0", "buy_3"], "buy_3")


async def test_a_wallet_is_not_even_asked_to_sign_past_a_limit(context):
    attempt = await turn(context, Stage.OPEN)
    with_no_wallet = SimpleNamespace(terms=Terms(amount=6))
    assert (await refusal(attempt.pay(with_no_wallet))).code == "AGENT_SPEND_LIMIT_EXCEEDED"


def with_payment(attempt, *fates):
    """One on whose seller's word nothing rests. The chain's answers come in this order, and the last is final."""
    answers = iter(fates)

    async def fate(context, hint):
        return Finding(next(answers), "on chain")

    async def final_fate(context, hint):
        return Finding(fates[-1], "on chain")

    attempt.purchase = replace(attempt.purchase, sealed_payment=b"sealed")
    attempt._payment = SimpleNamespace(trusts_seller=False, is_short_lived=True, fate=fate, final_fate=final_fate)
    return attempt


async def test_the_chain_is_asked_until_its_word_is_final_and_waited_for_only_on_request(context):
    attempt = with_payment(await turn(context, Stage.SIGNED), Fate.OPEN, Fate.UNKNOWN, Fate.USED)
    found = [await attempt.finding(), await attempt.finding(), await attempt.finding(patient=True)]
    attempt._payment.fate = None
    assert [each.fate for each in (*found, await attempt.finding())] == [Fate.OPEN, Fate.UNKNOWN, Fate.USED, Fate.USED]


async def test_waiting_for_the_chain_gives_its_final_word(context):
    attempt = with_payment(await turn(context, Stage.SIGNED), Fate.OPEN, Fate.LAPSED)
    assert await setbacks.record(attempt, PairwardenError("OUTCOME_UNKNOWN", retry="later")) is True
    assert attempt.purchase.stage is Stage.OPEN


async def test_a_delivery_takes_its_transaction_from_the_chain(context):
    attempt = with_payment(await turn(context, Stage.SIGNED, terms=Terms(amount=1)), Fate.USED)
    await attempt.deliver({}, "the seller's word")
    assert attempt.purchase.terms.transaction == "on chain"


@pytest.mark.parametrize(("rounds", "stage"), [(29, Stage.DELIVERED), (30, Stage.DONE)])
async def test_a_delivered_purchase_waits_about_a_day_for_the_chain(context, rounds, stage):
    attempt = with_payment(await turn(context, Stage.DELIVERED, rounds=rounds, terms=Terms()), Fate.UNKNOWN)
    await setbacks.close(attempt)
    assert (attempt.purchase.stage, attempt.context.store.waits) == (stage, [False])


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


@pytest.mark.parametrize(("stage", "after"), [(Stage.OPEN, Stage.DROPPED), (Stage.PAID, Stage.PAID)])
async def test_long_after_the_call_only_what_has_sent_nothing_is_dropped(context, stage, after):
    attempt = await turn(context, stage, NOW + DAY)
    await worker._take_a_turn(SimpleNamespace(advance=lambda _: anyio.sleep(0)), attempt)
    assert attempt.purchase.stage is after
