"""Market orders that are paid on Solana: by x402, by token transfer, and by hand."""

import json
import sqlite3
from contextlib import closing
from decimal import Decimal

import anyio
import pytest

from pairwarden.errors import PairwardenError
from pairwarden.owner import manual_resolution, refunds
from pairwarden_sandbox.solana import PAYEE
from pairwarden_sandbox.solana.names import CLUSTERS
from tests.solana.support import books_agree, finish, gone_from, turn_on, wallet_of

BY_X402, BY_TRANSFER = "svc_compute_cpu", "svc_map_tiles"
PRICES = {BY_X402: Decimal("1.2"), BY_TRANSFER: Decimal("0.75")}
STRANGER = "Stranger11111111111111111111111111111111111"
USDT = CLUSTERS["mainnet"].mints["USDT"]
RENT = Decimal("0.00203928")


@pytest.fixture
async def model(rig):
    turn_on(rig)
    rig.control.set_service(BY_X402, networks=["solana"])
    async with rig.serve() as model:
        await model.ok("pair")
        yield model


async def order(model, service, **arguments):
    return await finish(model, "place_order", await model.order(service, **arguments))


def proofs(rig):
    return [json.loads(request["body"]) for request in rig.control.requests("POST", "/payment-proof$")]


def turn_off(rig):
    del rig.config["chains"]
    rig.configure()


@pytest.mark.parametrize("service", [BY_X402, BY_TRANSFER])
@pytest.mark.parametrize("token", ["USDC", "USDT"])
async def test_an_order_is_paid_and_its_receipt_names_the_transaction(rig, model, service, token):
    rig.control.tune_solana(cluster="mainnet", token=token)
    quote = await model.quote(service)
    assert quote["allowed"] and not quote.get("needs_owner")

    answer = await order(model, service)

    [payment] = rig.control.payments()
    paid = answer["paid"]
    assert (answer["status"], paid["chain"], paid["currency"]) == ("confirmed", "solana", token)
    assert paid["transaction"] == payment["hash"]
    assert await books_agree(rig, model, token) == PRICES[service]


async def test_the_proof_of_a_transfer_is_the_one_that_peaqs_cli_sends(rig, model):
    rig.control.tune_solana(cluster="mainnet", token="USDT")
    rig.control.configure(terms={"chain": "solana"})
    answer, wallet = await order(model, BY_TRANSFER), await wallet_of(model)
    assert proofs(rig) == [
        {
            "verificationMode": "recorded",
            "chain": "solana:mainnet",
            "token": "USDT",
            "tokenMint": USDT,
            "payerAddress": wallet,
            "payeeAddress": PAYEE,
            "amount": "0.75",
            "transactionSignature": answer["paid"]["transaction"],
        }
    ]
    [intent] = rig.control.requests("POST", "/payment-intent$")
    assert json.loads(intent["body"])["rail"]["payerAddress"] == wallet


async def test_with_solana_off_a_quote_says_what_to_do(rig, model):
    turn_off(rig)
    quote = await model.quote(BY_X402)
    assert not quote["allowed"] and "[chains.solana]" in json.dumps(quote["why_not"])
    assert (await order(model, BY_X402))["error"]["charged"] == "no" and rig.control.orders() == []


async def test_with_solana_off_usdt_is_paid_by_hand_and_the_proof_names_no_evm_address(rig, model):
    turn_off(rig)
    rig.control.tune_solana(cluster="mainnet", token="USDT")
    arguments = await model.order(BY_TRANSFER)
    details = (await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **arguments))["details"]
    assert (details["currency"], details["token_address"], details["payee"]) == ("USDT", USDT, PAYEE)

    signature = rig.control.solana_transfer(STRANGER, PAYEE, "0.75", "USDT")
    async with rig.runtime() as runtime:
        await manual_resolution.pay(runtime, details["purchase_id"], signature, payer=STRANGER)

    assert (await model.ok("place_order", **arguments))["paid"]["amount"] == "0.75"
    [proof] = proofs(rig)
    assert (proof["payerAddress"], proof["tokenMint"], proof["transactionSignature"]) == (STRANGER, USDT, signature)
    assert not {"transactionHash", "tokenAddress", "rawAmount", "tokenDecimals"} & proof.keys()


@pytest.mark.parametrize("service", [BY_X402, BY_TRANSFER])
@pytest.mark.parametrize(
    "change", [{"payee": STRANGER}, {"payee": PAYEE.replace("P", "p")}, {"chain": "solana"}], ids=str
)
async def test_terms_that_differ_from_the_quote_are_not_signed(rig, model, service, change):
    rig.control.configure(terms=change)
    assert (await order(model, service))["error"]["code"] == "PRICE_CHANGED"
    assert rig.control.authorizations() == rig.control.payments() == []


async def test_a_quote_on_base_is_paid_on_solana_only_if_its_seller_offers_that_and_base_is_empty(rig, model):
    rig.add_chain()
    rig.control.set_service(BY_X402, networks=["base", "solana"])
    assert (await order(model, BY_X402, idempotency_key="a"))["paid"]["chain"] == "base-sepolia"

    rig.control.set_balance((await model.ok("get_status"))["addresses"]["wallet"], "0")

    assert (await order(model, BY_X402, idempotency_key="b"))["paid"]["chain"] == "solana-devnet"
    error = (await order(model, "svc_price_feed"))["error"]
    assert (error["code"], error["charged"], error["details"]["chain"]) == ("INSUFFICIENT_FUNDS", "no", "base-sepolia")


@pytest.mark.parametrize("settles_at", ["proof", "execute"])
@pytest.mark.parametrize("step", ["/payment-proof$", "/execute$"])
async def test_a_lost_reply_costs_one_payment(rig, model, step, settles_at):
    rig.control.configure(x402_settles_at=settles_at, second_execute="replay")
    rig.control.add_fault("POST", step, when="after", lose=True)
    assert (await order(model, BY_X402))["result"]
    assert await books_agree(rig, model) == PRICES[BY_X402] and len(rig.control.authorizations()) == 1


@pytest.mark.parametrize("step", ["/payment-proof$", "/execute$"])
async def test_a_payment_that_expires_at_the_market_is_signed_again_for_the_same_order(rig, model, step):
    rig.control.add_fault("POST", step, stall=True)

    async def outlast_the_blockhash():
        while not rig.control.stalled():
            await anyio.sleep(0.01)
        rig.pass_time(33)
        rig.control.release()

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(outlast_the_blockhash)
        assert (await order(model, BY_X402))["status"] == "confirmed"

    assert [payment["settled"] for payment in rig.control.authorizations()] == [False, True]
    assert await books_agree(rig, model) == PRICES[BY_X402] and len(rig.control.orders()) == 1


@pytest.mark.parametrize("service", [BY_X402, BY_TRANSFER])
async def test_a_transaction_that_lands_and_fails_costs_no_tokens_and_no_budget(rig, model, service):
    rig.control.tune_solana(fail_next=1)
    assert (await order(model, service))["error"]["charged"] == "no"
    assert await books_agree(rig, model) == 0


@pytest.mark.parametrize(("dropped", "signatures"), [(2, 1), (19, 2)])
async def test_a_dropped_transfer_is_sent_again_and_signed_again_only_once_it_has_expired(
    rig, model, dropped, signatures
):
    rig.control.tune_solana(drop_next=dropped)
    assert (await order(model, BY_TRANSFER))["status"] == "confirmed"
    sent = {request["body"] for request in rig.control.requests("POST", "^/solana$") if "sendTrans" in request["body"]}
    assert len(sent) == signatures and await books_agree(rig, model) == PRICES[BY_TRANSFER]


async def test_a_seller_that_keeps_closing_its_account_gets_only_the_days_rent(rig, model):
    turn_on(rig, max_daily_rent="0.005")
    wallet = await wallet_of(model)
    for key in "ab":
        rig.control.close_solana_account(PAYEE)
        assert (await order(model, BY_TRANSFER, idempotency_key=key))["ok"]
    assert Decimal(rig.control.solana_balance(wallet, "SOL")) == Decimal("0.1") - 2 * (RENT + Decimal("0.0000058"))

    rig.control.close_solana_account(PAYEE)
    error = (await order(model, BY_TRANSFER, idempotency_key="c"))["error"]
    assert (error["code"], error["charged"]) == ("GAS_TOO_EXPENSIVE", "no") and "max_daily_rent" in error["next_step"]

    rig.pass_time(86_401)
    assert (await order(model, BY_TRANSFER, idempotency_key="c"))["ok"]


async def test_after_the_sandbox_has_run_a_program_sqlite_still_compares_numbers_rightly(rig, model):
    rig.control.close_solana_account(PAYEE)  # opening it again runs the program that left the x87 registers full
    assert (await order(model, BY_TRANSFER))["ok"]

    with closing(sqlite3.connect(":memory:")) as database:
        assert {database.execute("select ? > ?", (3650, 50.5)).fetchone() for _ in range(9)} == {(1,)}


async def test_a_transfer_needs_sol_and_a_fee_under_the_cap(rig, model):
    rig.control.set_solana_balance(wallet := await wallet_of(model), "0.0005", "SOL")
    error = (await order(model, BY_TRANSFER))["error"]
    assert (error["code"], error["details"]["token"]) == ("INSUFFICIENT_FUNDS", "SOL")

    rig.control.set_solana_balance(wallet, error["details"]["needed"], "SOL")
    turn_on(rig, max_gas_fee="0.000005")
    assert (await order(model, BY_TRANSFER))["error"]["code"] == "GAS_TOO_EXPENSIVE"
    assert rig.control.orders() == []

    turn_on(rig, max_gas_fee="0.00001")
    assert (await order(model, BY_TRANSFER))["ok"]


async def test_a_refund_returns_the_budget_once_the_chain_shows_it(rig, model):
    answer, wallet = await order(model, BY_TRANSFER), await wallet_of(model)
    too_little = rig.control.solana_transfer(PAYEE, wallet, "0.25")
    in_full = rig.control.solana_transfer(PAYEE, wallet, "0.75")
    async with rig.runtime() as runtime:
        with pytest.raises(PairwardenError, match="not final yet"):
            await refunds.confirm_on_chain(runtime, answer["order_id"], in_full)
        rig.pass_time(10)
        with pytest.raises(PairwardenError, match=r"brought 0\.25 USDC"):
            await refunds.confirm_on_chain(runtime, answer["order_id"], too_little)
        await refunds.confirm_on_chain(runtime, answer["order_id"], in_full)
    assert (await model.limits())["spent"] == "0" and gone_from(rig, wallet) == Decimal("-0.25")
