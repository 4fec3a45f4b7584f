import pytest

from pairwarden.budget import ledger
from pairwarden.payments.solana import outcome, payments
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.intent import Intent
from tests.simulation import auditor
from tests.simulation.schedule import FAULTS, RAILS
from tests.simulation.solana import TROUBLES, is_on_solana
from tests.simulation.stage import open_stage
from tests.simulation.world import simulate

pytestmark = pytest.mark.slow

QUICK_RUN = range(150)


@pytest.fixture(scope="module")
def stage():
    with open_stage() as stage:
        yield stage


def first_break(stage, rule):
    for seed in range(400):
        if rule in (report := simulate(stage, seed)).violations:
            return report
    pytest.fail(f"no schedule broke the rule that {rule}")


def test_every_rule_holds_under_every_fault_on_every_rail(stage):
    reports = [simulate(stage, seed) for seed in QUICK_RUN]

    def seen(topic):
        return {name for report in reports for name in report.covered.get(topic, ())}

    assert {report.seed: report.violations for report in reports if report.violations} == {}
    assert seen("faults") == set(FAULTS)
    assert seen("rails") == seen("delivered by rail") == set(RAILS.values())
    assert seen("troubles on Solana") == set(TROUBLES) and "x402 on Solana" in seen("payments")
    assert seen("purchases") == {"done", "failed", "unknown"}


@pytest.mark.quick
def test_a_seed_gives_the_same_trace_with_other_keys_and_ids(stage):
    with open_stage() as other_stage:
        for seed in range(12):
            assert simulate(stage, seed).trace == simulate(other_stage, seed).trace


def test_without_the_stored_payment_a_purchase_is_signed_twice_and_the_seed_replays_it(stage, monkeypatch):
    async def pay_and_keep_in_memory(attempt, way):
        await attempt.agree(way.terms)
        payment = await way.sign(attempt.purchase.id)

        async def remembered():
            return payment

        attempt.payment = remembered
        return payment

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
        return outcome.Outcome("expired")

    monkeypatch.setattr(payments, "outcome_of", presume_expired)

    on_solana = filter(is_on_solana, range(400))
    assert any(auditor.UNDERCOUNTED in simulate(stage, seed).violations for seed in on_solana)
