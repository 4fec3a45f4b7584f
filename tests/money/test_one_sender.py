"""Transfers of purchases and withdrawals share a wallet's nonces, and only a final block frees one."""

from decimal import Decimal

import anyio
import pytest

from pairwarden.owner import decisions, history, manual_resolution, transfers, wording
from pairwarden.payments.status import PaymentStatus
from pairwarden.wallet.withdrawals import sending
from pairwarden.wallet.withdrawals.plans import make_plan
from pairwarden.wallet.withdrawals.request import Request
from pairwarden_signing import EvmKey
from tests.money.books import paid, spent_and_held, unfinished
from tests.money.processes import finish as see_through
from tests.money.rules.support import refusal
from tests.support.owner import logged, wallet_of
from tests.support.withdrawals import SAVINGS, arrived, begun, finish, stored, withdraw

BROADCAST = {"method": "POST", "path": "/rpc", "containing": "eth_sendRawTransaction"}
FINALITY = 600


@pytest.fixture(autouse=True)
def _blocks_take_time(rig, owner):
    rig.control.tune_chain(finality=FINALITY)


async def once_final(rig):
    rig.pass_time(FINALITY + 3600)
    await anyio.sleep(10)


async def waiting_order(rig, model, **arguments):
    """The arguments of an order whose transfer is in the pool, and its purchase's id once its worker rests."""
    rig.control.set_mining(False)
    order = await model.order("svc_storage", **arguments)
    purchase_id = (await model.ok("place_order", **order))["purchase_id"]
    await anyio.sleep(85)
    return order, purchase_id


async def stuck_withdrawal(rig, owner, **fault):
    rig.control.add_fault(**BROADCAST, times=None, **fault or {"status": 503})
    error = await refusal(withdraw(owner, "3"))
    rig.control.clear_faults()
    return error


@pytest.mark.parametrize("counts_pool", [True, False], ids=["usual node", "as on Base"])
async def test_nothing_is_signed_behind_an_unsent_withdrawal(rig, model, owner, counts_pool):
    rig.control.tune_chain(pending_counts_pool=counts_pool)
    rig.configure(limits={"per_transaction": "0.5", "daily": "0.5"})
    withdrawal_id = (await stuck_withdrawal(rig, owner)).details["withdrawal_id"]
    order = await model.order("svc_storage", idempotency_key="once")

    error = await model.refused("WALLET_BLOCKED", "place_order", **order)
    assert error["charged"] == "no" and "wallet finish" in error["next_step"]
    assert f"wallet cancel {withdrawal_id}" in error["next_step"] and "HTTP 503" in error["details"]["service_message"]
    assert (await logged(owner, "signature"))[-1].details["what"] != "token transfer"
    await anyio.sleep(3600)
    assert (arrived(rig), await spent_and_held(model)) == (0, ("0", "0"))

    await finish(owner, withdrawal_id)
    await model.ok("place_order", **order)
    assert (paid(rig), await spent_and_held(model), len(rig.control.orders())) == (["3", "0.5"], ("0.5", "0"), 1)


@pytest.mark.parametrize("counts_pool", [True, False], ids=["usual node", "as on Base"])
@pytest.mark.parametrize("is_pooled", [True, False], ids=["in the pool", "forgotten by this node"])
async def test_unpaid_is_refused_while_it_can_be_mined_and_the_offered_cancellation_frees_it(
    rig, model, owner, counts_pool, is_pooled
):
    rig.control.tune_chain(pending_counts_pool=counts_pool)
    order, purchase_id = await waiting_order(rig, model, idempotency_key="once")
    if not is_pooled:
        rig.control.empty_pool()
    for says_paid in (False, True):
        error = await refusal(manual_resolution.resolve(owner, purchase_id, paid=says_paid))
        assert f"`pairwarden wallet cancel {purchase_id}`" in error.next_step
    assert wording.next_commands(await history.find(owner, purchase_id))[0][1] in error.next_step

    rig.control.set_mining(False)
    assert (await transfers.cancel(owner, purchase_id, "test")).status is PaymentStatus.SUBMITTED
    rig.control.set_mining(True)
    await anyio.sleep(200)
    assert await spent_and_held(model) == ("0", "0.5")
    assert "not final" in (await refusal(manual_resolution.resolve(owner, purchase_id, paid=False))).message

    await once_final(rig)
    ended = await history.find(owner, purchase_id)
    assert (ended.payment.status, ended.payment.witness) == (
        "cancelled",
        "chain",
    ) and "cancelled" in ended.failure.message
    assert (paid(rig), await spent_and_held(model)) == ([], ("0", "0"))
    await model.ok("place_order", **order | {"quote_id": (await model.quote("svc_storage"))["quote_id"]})
    assert [(sent["nonce"], sent["units"]) for sent in rig.control.transactions()] == [(0, 0), (1, 500_000)]


async def test_a_second_transfer_waits_behind_one_in_the_pool_that_the_node_does_not_count(rig, model, owner):
    rig.control.tune_chain(pending_counts_pool=False)
    orders = [(await waiting_order(rig, model, idempotency_key=key))[0] for key in "ab"]
    assert [sent["nonce"] for sent in rig.control.transactions()] == [0, 1]
    rig.control.set_mining(True)
    assert all([(await see_through(model, order))["ok"] for order in orders]) and paid(rig) == ["0.5", "0.5"]


async def test_a_transfer_that_is_mined_before_its_cancellation_stands(rig, model, owner):
    order, purchase_id = await waiting_order(rig, model)
    rig.control.add_fault(**BROADCAST, status=503, times=None)
    assert (await transfers.cancel(owner, purchase_id, "test")).status is PaymentStatus.SUBMITTED
    rig.control.clear_faults()
    rig.control.set_mining(True)

    assert (await see_through(model, order))["paid"]["amount"] == "0.5"
    await once_final(rig)
    assert (paid(rig), await spent_and_held(model), await transfers.waiting(owner, None)) == (["0.5"], ("0.5", "0"), [])
    assert "it is settled" in (await refusal(transfers.cancel(owner, purchase_id, "test"))).message


async def test_a_transfer_that_is_being_cancelled_is_never_sent_again(rig, model, owner):
    order, purchase_id = await waiting_order(rig, model)
    await transfers.cancel(owner, purchase_id, "test")
    rig.control.empty_pool()
    rig.control.set_mining(True)

    error = (await see_through(model, order))["error"]
    assert ("is cancelling" in error["message"], error["charged"], rig.control.transactions()) == (True, "unknown", [])
    await model.refused("WALLET_BLOCKED", "place_order", **await model.order("svc_storage", idempotency_key="next"))
    await transfers.cancel(owner, purchase_id, "test")
    assert len(await logged(owner, "payment.cancelling")) == 1  # the same cancellation, at the same fee
    await model.buy("svc_storage", idempotency_key="next")
    assert paid(rig) == ["0.5"]


async def test_one_that_never_left_is_ended_at_once_and_gives_its_nonce_back(rig, model, owner):
    withdrawal = await begun(owner, "3")
    assert (await transfers.cancel(owner, withdrawal.id, "test")).status is PaymentStatus.CANCELLED
    assert (await finish(owner, withdrawal.id)).state == "failed"

    await model.buy("svc_storage")
    assert [(sent["nonce"], sent["units"]) for sent in rig.control.transactions()] == [(0, 500_000)]


async def test_after_a_cancellation_the_same_command_is_a_new_withdrawal(rig, model, owner):
    withdrawal_id = (await stuck_withdrawal(rig, owner)).details["withdrawal_id"]
    await transfers.cancel(owner, withdrawal_id, "test")
    assert (await refusal(withdraw(owner, "3"))).details["withdrawal_id"] == withdrawal_id

    await once_final(rig)
    assert ((await withdraw(owner, "3")).state, arrived(rig)) == ("done", 3)


async def test_a_retired_key_cancels_its_own_transfer_during_a_freeze(rig, owner):
    rig.control.tune_chain(finality=0)
    withdrawal_id = (await stuck_withdrawal(rig, owner)).details["withdrawal_id"]
    await (await owner.agent()).context.keys.add("wallet", EvmKey.generate(), "generated")
    await decisions.freeze(owner, "test")

    assert (await transfers.cancel(owner, withdrawal_id, "test")).status is PaymentStatus.CANCELLED
    assert ((await stored(owner, withdrawal_id)).state, arrived(rig)) == ("failed", 0)


@pytest.mark.parametrize("fault", [{"lag": 30, "lag_every": 2}, {"lag": 30}], ids=["one backend", "all"])
async def test_a_lagging_node_never_makes_a_mined_withdrawal_look_failed(rig, owner, fault):
    rig.control.tune_chain(finality=0, **fault)
    assert ((await withdraw(owner, "3")).state, arrived(rig)) == ("done", 3)


async def test_null_receipts_leave_a_mined_withdrawal_unknown_until_one_comes(rig, owner):
    rig.control.tune_chain(finality=0)
    rig.control.add_fault("POST", "/rpc", containing="getTransactionReceipt", body={"result": None}, times=None)
    withdrawal_id = (await refusal(withdraw(owner, "3"))).details["withdrawal_id"]
    assert "cannot be asked" in (await refusal(transfers.resolve_withdrawal(owner, withdrawal_id, paid=False))).message
    rig.control.clear_faults()

    assert ((await withdraw(owner, "3")).id, arrived(rig)) == (withdrawal_id, 3)


async def test_a_cancellation_from_a_wallet_app_frees_the_budget_once_it_is_final(rig, model, owner):
    _, purchase_id = await waiting_order(rig, model)
    other = rig.control.send_from_wallet_app(await wallet_of(model))
    rig.control.set_mining(True)
    await anyio.sleep(FINALITY - 30)
    assert await spent_and_held(model) == ("0", "0.5")

    await once_final(rig)
    payment = (await history.find(owner, purchase_id)).payment
    assert (payment.status, payment.replaced_by, await spent_and_held(model)) == ("replaced", other, ("0", "0"))


@pytest.mark.parametrize(("amount", "spent"), [("0.5", "0.5"), ("0.4", "0")], ids=["speed up", "another amount"])
async def test_the_same_transfer_from_a_wallet_app_settles_it(rig, model, owner, amount, spent):
    _, purchase_id = await waiting_order(rig, model)
    [sent] = rig.control.transactions()
    other = rig.control.send_from_wallet_app(sent["from"], sent["payee"], amount)
    rig.pass_time(5000)  # so that the search has many blocks to go through
    rig.control.set_mining(True)
    rig.pass_time(300)
    await anyio.sleep(10)
    await once_final(rig)

    purchase = await history.find(owner, purchase_id)
    assert await spent_and_held(model) == (spent, "0") and (purchase.outcome is not None) == (spent != "0")
    assert (purchase.payment.transaction == other) == (spent != "0")


@pytest.mark.parametrize("how", ["named", "on the owner's word"])
async def test_a_replacement_that_the_node_cannot_find_is_the_owners_to_tell(rig, model, owner, how):
    rig.control.add_fault("POST", "/rpc", containing="true]", body={"error": {"message": "pruned"}}, times=None)
    _, purchase_id = await waiting_order(rig, model)
    other = rig.control.send_from_wallet_app(await wallet_of(model))
    rig.control.set_mining(True)
    await refusal(manual_resolution.resolve(owner, purchase_id, paid=False))
    await once_final(rig)
    assert await spent_and_held(model) == ("0", "0.5")

    if how == "named":
        await refusal(transfers.cancel(owner, purchase_id, "test", "0x1234"))
        await transfers.cancel(owner, purchase_id, "test", other)
    else:
        await manual_resolution.resolve(owner, purchase_id, paid=False)
    payment = (await history.find(owner, purchase_id)).payment
    assert (payment.status, payment.witness) == ("replaced", "chain" if how == "named" else "owner")
    assert await spent_and_held(model) == ("0", "0")


async def test_what_a_reorganisation_drops_is_sent_again_unasked(rig, model, owner):
    await model.buy("svc_storage")
    withdrawal = await withdraw(owner, "3")
    await anyio.sleep(100)
    await decisions.freeze(owner, "test")
    dropped = rig.control.reorganise()
    assert (len(dropped), paid(rig)) == (2, [])

    await anyio.sleep(200)
    assert {sent["hash"] for sent in rig.control.transactions()} == set(dropped)
    assert (paid(rig), await spent_and_held(model)) == (["0.5", "3"], ("0.5", "0"))
    await once_final(rig)
    assert (await stored(owner, withdrawal.id)).state == "done"
    rig.control.clear_requests()
    await once_final(rig)
    assert rig.control.count("POST", "/rpc") == 0  # what is final is not checked again


async def test_the_next_transfer_first_sends_what_a_reorganisation_dropped(rig, owner):
    await withdraw(owner, "3")
    rig.control.reorganise()
    await withdraw(owner, "4")
    assert paid(rig) == ["3", "4"]


async def test_a_dropped_transfer_counts_until_its_replacement_is_final(rig, model, owner):
    bought = await model.buy("svc_storage")
    rig.control.reorganise()
    rig.control.send_from_wallet_app(await wallet_of(model))
    await anyio.sleep(100)
    assert await spent_and_held(model) == ("0.5", "0")
    assert [each.subject for each in await transfers.waiting(owner, None)] == [bought["purchase_id"]]

    await once_final(rig)
    assert (await spent_and_held(model), await unfinished(model)) == (("0", "0"), [])
    assert [entry.details["amount"] for entry in await logged(owner, "payment.reversed")] == ["0.5"]


async def test_a_rate_limited_broadcast_is_sent_again_soon(rig, model):
    rig.control.tune_chain(limit_next=3)
    with anyio.fail_after(10):
        await model.buy("svc_storage")
    assert paid(rig) == ["0.5"]


@pytest.mark.parametrize("said", ["429 Too Many Requests", "insufficient funds for gas * price + value"])
async def test_a_refused_broadcast_shows_its_cause_soon_and_can_be_cancelled(rig, model, owner, said):
    rig.control.tune_chain(finality=0)
    refused = {"body": {"error": {"code": -32000, "message": said}}}
    with anyio.fail_after(15):
        error = await stuck_withdrawal(rig, owner, **refused)
    withdrawal = await stored(owner, error.details["withdrawal_id"])
    assert said in error.message and said in withdrawal.as_dict()["problem"] and "wallet cancel" in error.next_step
    assert (await transfers.cancel(owner, withdrawal.id, "test")).status is PaymentStatus.CANCELLED

    rig.control.add_fault(**BROADCAST, times=None, **refused)
    error = await model.refused("OUTCOME_UNKNOWN", "place_order", **await model.order("svc_storage"))
    assert said in error["message"] and "wallet cancel" in error["next_step"]
    rig.control.clear_faults()
    await anyio.sleep(15)
    assert (paid(rig), await unfinished(model)) == (["0.5"], [])


async def test_the_data_fee_of_an_op_stack_chain_is_known_before_signing(rig, model):
    rig.control.tune_chain(l1_fee=10**15)
    rig.control.set_balance(await wallet_of(model), gas="0.001")
    error = await model.refused("INSUFFICIENT_FUNDS", "place_order", **await model.order("svc_storage"))
    assert Decimal(error["details"]["needed"]) > Decimal("0.001") and rig.control.orders() == []


async def test_a_node_without_the_finalized_tag_is_believed_64_blocks_back(rig, model, owner):
    rig.control.tune_chain(knows_finalized=False)
    withdrawal_id = (await stuck_withdrawal(rig, owner)).details["withdrawal_id"]
    await transfers.cancel(owner, withdrawal_id, "test")
    rig.pass_time(120)
    await refusal(finish(owner, withdrawal_id))
    rig.pass_time(10)
    assert (await finish(owner, withdrawal_id)).state == "failed"


@pytest.mark.parametrize(
    ("amount", "options"), [("all", {}), ("3", {"chain": "base"}), ("3", {"token": "USDT"}), ("4", {})]
)
async def test_another_withdrawal_to_the_same_address_never_sends_the_one_that_waits(rig, owner, amount, options):
    waiting = await begun(owner, "3", chain="base-sepolia")
    error = await refusal(withdraw(owner, amount, SAVINGS, **options))

    assert "3 USDC on base-sepolia" in error.message and arrived(rig) == 0
    assert "wallet finish" in error.next_step and f"wallet cancel {waiting.id}" in error.next_step
    assert (await withdraw(owner, "3", chain="84532", token="usdc")).id == waiting.id


async def test_only_a_transfer_can_be_cancelled(model, owner):
    bought = await model.buy("svc_price_feed")
    assert "orders resolve" in (await refusal(transfers.cancel(owner, bought["purchase_id"], "test"))).next_step
    assert (await refusal(transfers.cancel(owner, "wdr_\0", "test"))).code == "NOT_FOUND"


async def test_with_no_server_the_owners_command_finds_what_a_reorganisation_dropped(rig, owner):
    withdrawal = await withdraw(owner, "3")
    rig.control.reorganise()
    await transfers.check_mined(owner, None)
    assert [each.subject for each in await transfers.waiting(owner, "default")] == [withdrawal.id]
    assert ((await finish(owner, withdrawal.id)).state, arrived(rig)) == ("done", 3)


async def test_two_commands_at_once_send_one_withdrawal_even_if_the_clock_goes_back(rig, owner):
    context = (await owner.agent()).context
    plan = await make_plan(context, Request.read("3", SAVINGS))
    rig.clock.offset -= 60
    first = await withdraw(owner, "3")
    assert ((await sending.begin(context, plan, "test")).id, arrived(rig)) == (first.id, 3)
