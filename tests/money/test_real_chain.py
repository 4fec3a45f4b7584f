"""The transfer rails on anvil."""

from contextlib import closing
from decimal import Decimal

import anyio
import pytest
from eth_utils import keccak

from tests.money.books import spent_and_held
from tests.money.processes import finish, order_and_kill, race
from tests.support.anvil import CHAIN_ID, RETURNS_FALSE, REVERTS, WORKS, swallowing_broadcasts
from tests.support.rig import Rig
from tests.support.waiting import until

SERVICE = "svc_storage"


@pytest.fixture
async def home(tmp_path, anvil):
    """Server and sandbox in this process, but on real time, since the chain is not."""
    home = Rig(tmp_path / "home")
    anvil.connect(home)
    with closing(home.sandbox):
        yield home


async def paired_wallet(model):
    await model.ok("pair")
    return (await model.ok("get_status"))["addresses"]["wallet"]


@pytest.mark.parametrize("rail", ["wallet", "wdk-usdt-transfer"])
async def test_a_transfer_pays_exactly_the_price(home, anvil, rail):
    home.control.set_service(SERVICE, price="2.01", rails=[rail])
    async with home.serve() as model:
        anvil.fund(wallet := await paired_wallet(model))
        bought = await finish(model, await model.order(SERVICE))
        assert await spent_and_held(model) == ("2.01", "0")

    assert (bought["status"], bought["paid"]["rail"]) == ("confirmed", rail)
    assert anvil.rpc("eth_getTransactionByHash", bought["paid"]["transaction"])["chainId"] == hex(CHAIN_ID)
    assert (anvil.balance(wallet), anvil.balance(bought["paid"]["payee"])) == (Decimal("7.99"), Decimal("2.01"))


@pytest.mark.parametrize(
    ("funds", "chain", "code", "named"),
    [
        ({"dollars": "0.49"}, {}, "INSUFFICIENT_FUNDS", "0.5 USDC"),
        ({"wei": 1000}, {}, "INSUFFICIENT_FUNDS", "gas"),
        ({}, {"max_gas_fee": "0.000001"}, "GAS_TOO_EXPENSIVE", "0.000001"),
        ({}, {"rpc_url": "http://127.0.0.1/rpc"}, "NOT_CONFIGURED", "serves chain id 84532"),
    ],
    ids=["tokens", "gas", "cap", "chain id"],
)
async def test_what_cannot_be_paid_is_refused_before_an_order_exists(home, anvil, funds, chain, code, named):
    anvil.connect(home, **chain)
    async with home.serve() as model:
        anvil.fund(wallet := await paired_wallet(model), **funds)
        error = await model.refused(code, "place_order", **await model.order(SERVICE))

    assert named in error["message"]
    assert (home.control.orders(), anvil.sent_by(wallet)) == ([], 0)


@pytest.mark.parametrize("mood", [REVERTS, RETURNS_FALSE], ids=["reverts", "returns false"])
async def test_a_transfer_that_moves_nothing_is_not_counted_or_shown_as_payment(home, anvil, mood):
    async with home.serve() as model:
        anvil.fund(wallet := await paired_wallet(model))
        order = await model.order(SERVICE)
        anvil.rpc("evm_setAutomine", False)

        async def spoil_it_while_it_waits():
            await until(lambda: anvil.sent_by(wallet, "pending"))
            anvil.set_mood(mood)
            anvil.rpc("anvil_mine", hex(70))  # until that block is final

        async with anyio.create_task_group() as tasks:
            tasks.start_soon(spoil_it_while_it_waits)
            error = (await finish(model, order))["error"]
        receipt = anvil.rpc("eth_getTransactionReceipt", error["details"]["transaction_hash"])
        assert receipt["status"] == ("0x0" if mood == REVERTS else "0x1")
        assert (error["code"], error["charged"]) == ("ORDER_FAILED", "no")
        assert home.control.count("POST", "/payment-proof$") == 0
        assert await spent_and_held(model) == ("0", "0")

        anvil.set_mood(WORKS)
        anvil.rpc("evm_setAutomine", True)
        assert (await finish(model, order))["ok"]
    assert anvil.balance(wallet) == Decimal("9.5")


async def test_processes_that_pay_at_once_take_a_nonce_each(live, anvil):
    anvil.connect(live)
    async with live.serve() as model:
        anvil.fund(wallet := await paired_wallet(model))
    answers = await race(live, SERVICE, processes=4)

    sent = [anvil.rpc("eth_getTransactionByHash", answer["paid"]["transaction"]) for answer in answers]
    assert sorted(int(transaction["nonce"], 16) for transaction in sent) == [0, 1, 2, 3]
    assert anvil.balance(wallet) == 8


async def test_a_process_killed_before_its_broadcast_leaves_the_very_bytes_that_are_mined(live, anvil):
    with swallowing_broadcasts(anvil) as (relay, kept):
        anvil.connect(live, rpc_url=relay)
        async with live.serve() as model:
            anvil.fund(wallet := await paired_wallet(model))
            await order_and_kill(live, model, order := await model.order(SERVICE), when=lambda: kept)
    assert anvil.sent_by(wallet, "pending") == 0

    anvil.connect(live)
    anvil.rpc("anvil_mine", 3)  # the fee has moved, so signing again would give other bytes
    async with live.serve() as model:
        # The node does not know of the stored transfer, and this one must not take its nonce.
        other = await finish(model, await model.order(SERVICE, idempotency_key="another"))
        resumed = await finish(model, order)

    assert resumed["paid"]["transaction"] == f"0x{keccak(hexstr=kept[0]).hex()}"
    assert other["status"] == resumed["status"] == "confirmed"
    assert (anvil.sent_by(wallet), anvil.balance(wallet)) == (2, 9)


async def test_a_refund_returns_budget_once_the_chain_shows_all_of_it(live, anvil):
    anvil.connect(live)
    async with live.serve() as model:
        anvil.fund(wallet := await paired_wallet(model))
        bought = await finish(model, await model.order(SERVICE, keep_open=True))
        await model.ok("dispute_order", order_id=bought["order_id"], reason="The object is missing.")
        seller, refund = bought["paid"]["payee"], ("orders", "refund", bought["purchase_id"], "--transaction")
        anvil.fund(seller)

        live.owner(*refund, anvil.transfer(seller, wallet, "0.1"), check=False)
        assert await spent_and_held(model) == ("0.5", "0")
        live.owner(*refund, anvil.transfer(seller, wallet, "0.5"))
        assert await spent_and_held(model) == ("0", "0")
