"""Solana's nodes as they are: rate-limited, behind, pruned, and ahead of us in versions."""

from decimal import Decimal

import anyio
import pytest

from pairwarden.owner import refunds, transfers
from pairwarden.payments.status import Doubt, PaymentStatus
from pairwarden_sandbox.solana import PAYEE
from tests.money.books import spent_and_held
from tests.money.rules.support import refusal
from tests.solana.support import TIDES, books_agree, finish, gone_from, turn_on, wallet_of
from tests.support.withdrawals import begun, stored, withdraw


@pytest.fixture
async def model(rig):
    turn_on(rig)
    async with rig.serve() as model:
        yield model


@pytest.fixture
async def owner(rig):
    turn_on(rig)
    async with rig.runtime() as runtime:
        yield runtime


def calls_of(rig, method):
    return sum(f'"{method}"' in request["body"] for request in rig.control.requests("POST", "^/solana$"))


async def test_our_own_transfer_is_sent_first_and_polled_by_its_status(rig, owner):
    rig.control.tune_solana(history_calls=0, drop_next=3)
    assert (await withdraw(owner, "1", PAYEE)).state == "done"
    assert (calls_of(rig, "getTransaction"), calls_of(rig, "sendTransaction")) == (0, 4)


async def test_a_rate_limit_is_waited_out_for_ten_seconds(rig, model):
    rig.control.tune_solana(history_calls=2)
    answers = [await finish(model, "call_capability", TIDES | {"idempotency_key": str(key)}) for key in range(5)]
    assert [answer["paid"].get("confirmed", True) for answer in answers] == [True] * 5
    assert calls_of(rig, "getTransaction") <= 7 and await books_agree(rig, model) == Decimal("0.1")


async def test_a_node_that_is_behind_the_asked_slot_is_asked_again_and_the_payment_signed_again(rig, model):
    rig.control.tune_solana(drop_next=1, behind_next=2, facilitator_sees_failure=True)
    rig.control.add_fault("GET", "^/solana-shop/tides", skip=1, status=503, times=4)
    assert (await finish(model, "call_capability", TIDES))["ok"]
    assert rig.control.tune_solana()["behind_next"] == 0 and await books_agree(rig, model) == Decimal("0.02")


async def test_a_refund_in_a_version_1_transaction_is_read(rig, model, owner):
    called = await finish(model, "call_capability", TIDES)
    rig.control.tune_solana(others_version=1)
    back = rig.control.solana_transfer(PAYEE, await wallet_of(model), "0.02")
    rig.pass_time(30)
    await refunds.confirm_on_chain(owner, called["call_id"], back)
    assert await spent_and_held(model) == ("0", "0")


@pytest.mark.parametrize("landed", [True, False])
async def test_the_owner_settles_a_withdrawal_whose_blocks_are_pruned(rig, owner, landed):
    rig.control.tune_solana(drop_next=0 if landed else 99)
    rig.control.add_fault("POST", "^/solana$", containing="getSignatureStatuses", status=503, times=None)
    withdrawal_id = (await refusal(withdraw(owner, "1", PAYEE))).details["withdrawal_id"]
    rig.control.clear_faults()
    rig.pass_time(3600)
    rig.control.tune_solana(drop_next=0)
    rig.control.prune_solana()
    assert f"wallet resolve {withdrawal_id}" in (await refusal(withdraw(owner, "1", PAYEE))).next_step

    assert (await transfers.resolve_withdrawal(owner, withdrawal_id, paid=landed)).witness == "owner"
    assert (await stored(owner, withdrawal_id)).state == ("done" if landed else "failed")
    rig.pass_time(1)
    assert (await withdraw(owner, "2", PAYEE)).state == "done" and -gone_from(rig, PAYEE) == 2 + landed


async def test_a_pruned_backend_s_list_is_no_proof_though_the_next_backend_keeps_everything(rig, owner):
    rig.control.add_fault("POST", "^/solana$", containing="getSignatureStatuses", status=503, times=None)
    withdrawal_id = (await refusal(withdraw(owner, "1", PAYEE))).details["withdrawal_id"]
    rig.control.clear_faults()
    rig.pass_time(3600)
    rig.control.tune_solana(first_slot=2**60)
    rig.control.add_fault("POST", "^/solana$", containing="getSignaturesForAddress", when="after", delay=4)

    async def change_backend():
        await anyio.sleep(2)
        rig.control.tune_solana(first_slot=0)

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(change_backend)
        found = await transfers.evidence(owner, await transfers.find(owner, withdrawal_id))
    assert found.result is Doubt.NO_PROOF and -gone_from(rig, PAYEE) == 1


async def test_cancelling_a_transfer_that_was_sent_waits_for_it_to_expire(rig, owner):
    rig.control.add_fault("POST", "^/solana$", containing="sendTransaction", status=503, times=None)
    withdrawal_id = (await refusal(withdraw(owner, "1", PAYEE))).details["withdrawal_id"]
    rig.control.clear_faults()
    assert (await transfers.cancel(owner, withdrawal_id, "test")).status is PaymentStatus.EXPIRED
    assert gone_from(rig, PAYEE) == 0


@pytest.mark.parametrize("address", ["1" * 32, "1nc1nerator11111111111111111111111111111111"])
async def test_a_withdrawal_to_nobody_is_refused(rig, owner, address):
    assert "belongs to nobody" in (await refusal(begun(owner, "1", address))).message
    assert calls_of(rig, "sendTransaction") == 0
