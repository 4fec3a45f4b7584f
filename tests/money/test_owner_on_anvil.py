"""The owner steps in on a real EVM, with server and commands as real processes. The chain judges the books."""

import json
from decimal import Decimal

import anyio
import pytest

from tests.money.books import spent_and_held
from tests.money.processes import finish, order_and_kill
from tests.support.anvil import swallowing_broadcasts
from tests.support.owner import wallet_of
from tests.support.withdrawals import SAVINGS

SERVICE = "svc_storage"
WITHDRAW = ("wallet", "withdraw", "3", "--to", SAVINGS, "--yes")
UNTIL_FINAL = hex(70)


@pytest.fixture
async def wallet(live, anvil):
    anvil.connect(live)
    async with live.serve() as model:
        await model.ok("pair")
        anvil.fund(wallet := await wallet_of(model))
    return wallet


async def books_equal_the_chain(live, anvil, model, wallet):
    """Waits for the server's own checks. Gives what has left the wallet."""
    with anyio.fail_after(120):
        while (await model.ok("get_status"))["unfinished_purchases"]:
            await anyio.sleep(0.2)
    shown = json.loads(live.owner("wallet", "--json").stdout)
    withdrawn = sum(Decimal(each["amount"]) for each in shown["withdrawals"] if each["state"] == "done")
    spent, held = await spent_and_held(model)
    assert (held, shown["waiting_transfers"]) == ("0", [])
    assert Decimal(spent) + withdrawn == 10 - anvil.balance(wallet)
    return Decimal(spent) + withdrawn


async def order_in_the_pool(live, anvil, wallet):
    """Its server is killed, so that the owner finds it at rest. Gives the call, the purchase and the transaction."""
    anvil.rpc("evm_setAutomine", False)
    async with live.serve() as model:
        order = await model.order(SERVICE, idempotency_key="once")
        await order_and_kill(live, model, order, when=lambda: anvil.sent_by(wallet, "pending"))
    [waiting] = json.loads(live.owner("wallet", "--json").stdout)["waiting_transfers"]
    return order, waiting["id"], anvil.rpc("eth_getTransactionByHash", waiting["transaction"])


def from_a_wallet_app(anvil, waiting, **call):
    fees = {name: hex(3 * int(waiting[name], 16) + 1) for name in ("maxFeePerGas", "maxPriorityFeePerGas")}
    sent = anvil.rpc("eth_sendTransaction", {"from": waiting["from"], "nonce": waiting["nonce"], **fees, **call})
    anvil.rpc("anvil_mine", UNTIL_FINAL)
    anvil.rpc("evm_setAutomine", True)
    return sent


async def test_a_stuck_withdrawal_and_then_an_order(live, anvil, wallet):
    with swallowing_broadcasts(anvil, status=503) as (relay, kept):
        anvil.connect(live, rpc_url=relay)
        assert "HTTP 503" in " ".join(live.owner(*WITHDRAW, check=False).stderr.split())
    anvil.connect(live)
    async with live.serve() as model:
        order = await model.order(SERVICE, idempotency_key="once")
        await model.refused("WALLET_BLOCKED", "place_order", **order)
        assert anvil.sent_by(wallet, "pending") == 0 and "wallet finish" in live.owner("status").stdout

        live.owner("wallet", "finish")
        assert (await finish(model, order))["ok"] and len(set(kept)) == 1
        assert await books_equal_the_chain(live, anvil, model, wallet) == Decimal("3.5")


async def test_a_cancellation(live, anvil, wallet):
    _, purchase_id, waiting = await order_in_the_pool(live, anvil, wallet)
    refused = live.owner("orders", "resolve", purchase_id, "--unpaid", "--yes", check=False)
    assert "wallet cancel" in " ".join(refused.stderr.split())

    async def mine_the_replacement():
        while anvil.rpc("eth_getTransactionByHash", waiting["hash"]):
            await anyio.sleep(0.1)
        anvil.rpc("evm_mine")

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(mine_the_replacement)
        done = await anyio.to_thread.run_sync(lambda: live.owner("wallet", "cancel", purchase_id, "--yes", check=False))
    assert "once that block is final" in " ".join(done.stdout.split())

    anvil.rpc("anvil_mine", UNTIL_FINAL)
    assert "Cancelled" in live.owner("wallet", "cancel", purchase_id, "--yes").stdout
    async with live.serve() as model:
        assert (await books_equal_the_chain(live, anvil, model, wallet), anvil.sent_by(wallet)) == (0, 1)


async def test_a_replacement_from_outside(live, anvil, wallet):
    order, _, waiting = await order_in_the_pool(live, anvil, wallet)
    from_a_wallet_app(anvil, waiting, to=wallet)
    async with live.serve() as model:
        assert await books_equal_the_chain(live, anvil, model, wallet) == 0
        assert (await finish(model, order))["ok"]
        assert await books_equal_the_chain(live, anvil, model, wallet) == Decimal("0.5")


async def test_a_speed_up_from_outside(live, anvil, wallet):
    order, _, waiting = await order_in_the_pool(live, anvil, wallet)
    faster = from_a_wallet_app(anvil, waiting, to=waiting["to"], data=waiting["input"])
    async with live.serve() as model:
        assert (await finish(model, order))["paid"]["transaction"] == faster
        assert await books_equal_the_chain(live, anvil, model, wallet) == Decimal("0.5")


async def test_a_reorganisation(live, anvil, wallet):
    async with live.serve() as model:
        bought = await finish(model, await model.order(SERVICE))
        anvil.rpc("anvil_reorg", 1, [])
        anvil.rpc("anvil_dropAllTransactions")
        assert (anvil.balance(wallet), anvil.sent_by(wallet, "pending")) == (10, 0)

        with anyio.fail_after(120):
            while not anvil.rpc("eth_getTransactionReceipt", bought["paid"]["transaction"]):
                await anyio.sleep(0.2)
        assert await books_equal_the_chain(live, anvil, model, wallet) == Decimal("0.5")
