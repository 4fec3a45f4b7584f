from dataclasses import replace

import anyio
import pytest

from pairwarden.budget import approvals, ledger
from pairwarden.market import wire
from pairwarden.market.orders import creation
from pairwarden.market.orders.payment import OrderPayments
from pairwarden.market.orders.placing import Placing
from pairwarden.market.pairing.record import PairingRecord
from pairwarden.market.pairing.sync import Sync
from pairwarden.owner.backups import restoring
from pairwarden.owner.backups.replaced import Replaced
from pairwarden.payments.evm.transfer import SignedEvmTransfer
from pairwarden.payments.solana import tracing
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.intent import Intent
from pairwarden.results import room
from tests.simulation import auditor, computer, evm, last_word, outsiders, wallet
from tests.simulation.owner import COMMANDS, has_owner
from tests.simulation.schedule import FAULTS, RAILS
from tests.simulation.solana import TROUBLES, is_on_solana
from tests.simulation.stage import open_stage
from tests.simulation.world import simulate

pytestmark = pytest.mark.slow

QUICK_RUN = range(220)
RARELY_POSSIBLE = {"approve", "cancel_again", "decline", "refund", "use_wallet_app", "resolve_withdrawal"}


@pytest.fixture(scope="module")
def stage():
    with open_stage() as stage:
        yield stage


def first_break(stage, rule):
    for seed in range(400):
        if rule in (report := simulate(stage, seed)).violations:
            return report
    pytest.fail(f"no schedule broke the rule that {rule}")


@pytest.mark.timeout(900)
def test_every_rule_holds_under_every_fault_on_every_rail(stage):
    reports = [simulate(stage, seed) for seed in QUICK_RUN]

    def seen(topic):
        return {name for report in reports for name in report.covered.get(topic, ())}

    assert {report.seed: report.violations for report in reports if report.violations} == {}
    assert seen("faults") == set(FAULTS)
    assert seen("rails") >= seen("delivered by rail") >= set(RAILS.values())
    assert seen("troubles on Solana") == set(TROUBLES) and "x402 on Solana" in seen("payments")
    assert seen("troubles on EVM") == set(evm.TROUBLES) and seen("purchases") >= {"done", "failed", "unknown"}
    assert seen("troubles with the pairing") == set(outsiders.TROUBLES)
    assert seen("troubles with the computer") == set(computer.TROUBLES)
    assert {each.partition(":")[0] for each in seen("the owner's commands")} >= set(COMMANDS) - RARELY_POSSIBLE


@pytest.mark.quick
def test_a_seed_gives_the_same_trace_with_other_keys_and_ids(stage):
    with open_stage() as other_stage:
        for seed in range(12):
            assert simulate(stage, seed).trace == simulate(other_stage, seed).trace


def test_without_the_stored_payment_a_purchase_is_signed_twice_and_the_seed_replays_it(stage, monkeypatch):
    async def pay_and_keep_in_memory(attempt, method):
        await attempt.agree(method.terms)
        signed = await method.sign(None) if method.name.endswith("x402") else None

        async def remembered():
            return signed and signed.present(None)

        attempt.present = remembered

    monkeypatch.setattr(Attempt, "pay", pay_and_keep_in_memory)
    failure = first_break(stage, auditor.PAID_TWICE)

    assert simulate(stage, failure.seed).trace == failure.trace


@pytest.mark.parametrize("rule", [auditor.PAST_A_LIMIT, auditor.UNDERCOUNTED])
def test_without_the_hold_the_limit_is_passed(stage, monkeypatch, rule):
    monkeypatch.setattr(ledger, "hold", lambda *_, **__: None)

    assert first_break(stage, rule)


def test_if_a_command_id_made_a_new_purchase_a_door_would_open_twice(stage, monkeypatch):
    monkeypatch.setattr(Intent, "fingerprint", property(lambda intent: f"{intent.seller_id} {intent.input}"))

    assert first_break(stage, auditor.OPENED_TWICE)


def test_if_a_solana_payment_counted_as_expired_without_proof_the_ledger_would_miss_it(stage, monkeypatch):
    async def presume_expired(*_):
        return StatusCheck(PaymentStatus.EXPIRED)

    monkeypatch.setattr(tracing, "check", presume_expired)

    on_solana = filter(is_on_solana, range(400))
    assert any(auditor.UNDERCOUNTED in simulate(stage, seed).violations for seed in on_solana)


def first_break_with_an_owner(stage, rule):
    return any(rule in simulate(stage, seed).violations for seed in filter(has_owner, range(1000)))


def test_if_a_node_that_lacks_a_transfer_proved_it_unpaid_the_chain_would_differ_from_the_books(stage, monkeypatch):
    check = SignedEvmTransfer.check

    async def believe_one_node(*arguments):
        found = await check(*arguments)
        return StatusCheck(PaymentStatus.FAILED) if found.result is Doubt.UNSENT else found

    monkeypatch.setattr(SignedEvmTransfer, "check", believe_one_node)

    assert first_break_with_an_owner(stage, wallet.BOOKS_DIFFER)


def test_if_a_repeat_needed_its_quote_it_would_be_told_that_nothing_was_charged(stage, monkeypatch):
    monkeypatch.setattr(Placing, "_quote_of_earlier", lambda *_: None)

    assert first_break(stage, auditor.MISREPORTED)


def first_break_with_outsiders(stage, rule, *also):
    seeds = (seed for seed in range(4000) if all(fits(seed) for fits in (outsiders.has_outsiders, *also)))
    return any(rule in simulate(stage, seed).violations for seed in seeds)


def test_if_the_markets_copy_counted_for_the_owners_word_something_would_be_bought_against_it(stage, monkeypatch):
    seeing = PairingRecord.seeing

    def believe_the_market(record, remote, *rest):
        seen = seeing(record, remote, *rest)
        return replace(seen, restrictions=seen.market.policy, stop=None if remote.status == "active" else seen.stop)

    monkeypatch.setattr(PairingRecord, "seeing", believe_the_market)

    assert first_break_with_outsiders(stage, last_word.AGAINST_THE_OWNER, has_owner)


def test_if_a_list_that_lacks_the_pairing_revoked_it_the_agent_would_be_locked_out(stage, monkeypatch):
    take_in = Sync.take_in

    def missing_is_revoked(sync, record, remote):
        return take_in(sync, record, remote or wire.Pairing(id=record.pairing_id, status="revoked", agent_address=""))

    monkeypatch.setattr(
        Sync, "take_in", lambda *given: (missing_is_revoked if given[1].pairing_id else take_in)(*given)
    )

    assert first_break_with_outsiders(stage, outsiders.FALSELY_REVOKED)


def test_if_a_paid_order_could_be_taken_for_a_lost_one_the_second_computers_would_be(stage, monkeypatch):
    async def not_shared(*_):
        return False

    monkeypatch.setattr(creation, "_is_paid", lambda _: False)
    monkeypatch.setattr(creation.OrderCreation, "_is_shared", not_shared)
    pay = OrderPayments.pay
    monkeypatch.setattr(
        OrderPayments, "pay", lambda self, it, order: pay(self, it, order) if order.is_unpaid else anyio.sleep(0)
    )

    assert first_break_with_outsiders(stage, outsiders.TOOK_ANOTHERS_ORDER)


def first_break_with_the_computer(stage, rule):
    return any(rule in simulate(stage, seed).violations for seed in filter(computer.has_computer_trouble, range(1000)))


def test_if_the_disk_were_not_looked_at_something_would_be_paid_without_room(stage, monkeypatch):
    monkeypatch.setattr(room, "shortage", lambda _: None)

    assert first_break_with_the_computer(stage, computer.PAID_WITHOUT_ROOM)


def test_if_a_restore_forgot_the_later_records_the_ledger_would_miss_what_was_spent(stage, monkeypatch):
    monkeypatch.setattr(restoring, "take_over", lambda *_: Replaced())

    assert first_break_with_the_computer(stage, auditor.UNDERCOUNTED)


def test_if_a_restore_left_the_approvals_one_would_stand_again(stage, monkeypatch):
    monkeypatch.setattr(approvals, "end_all", lambda _: None)

    assert first_break_with_the_computer(stage, computer.RESTORED_TOO_MUCH)
