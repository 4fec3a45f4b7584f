"""x402 on Solana for a connection: what is checked before signing, and what the chain decides afterwards."""

import base64
import json
from decimal import Decimal

import anyio
import pytest

from pairwarden_sandbox.solana import PAYEE
from tests.money.books import resolve, spent_and_held
from tests.solana.support import TIDES, books_agree, finish, gone_from, turn_on, wallet_of
from tests.support.market import owner_approves
from tests.support.waiting import together

PAID_REQUEST = {"method": "GET", "path": "^/solana-shop/tides", "skip": 1}
OTHER_MINT = "So11111111111111111111111111111111111111112"


@pytest.fixture
async def model(rig):
    turn_on(rig)
    async with rig.serve() as model:
        yield model


def call(model, **arguments):
    return finish(model, "call_capability", TIDES | arguments)


def signed(rig):
    return rig.control.authorizations()


@pytest.mark.parametrize(
    ("capability", "cluster", "token"),
    [("GET /tides", "devnet", "USDC"), ("GET /v1/tides", "mainnet", "USDC"), ("GET /tides", "mainnet", "USDT")],
)
async def test_a_wallet_with_no_sol_pays_and_the_receipt_names_the_transaction(rig, model, capability, cluster, token):
    rig.control.tune_solana(cluster=cluster, token=token)
    rig.control.set_solana_balance(wallet := await wallet_of(model), "0", "SOL")

    paid = (await call(model, capability=capability))["paid"]

    [payment] = rig.control.payments()
    assert (paid["amount"], paid["currency"], paid["payee"]) == ("0.02", token, PAYEE)
    assert (paid["transaction"], paid.get("test_net", False)) == (payment["hash"], cluster == "devnet")
    assert gone_from(rig, wallet, token) == Decimal("0.02")
    assert (await model.ok("get_status"))["unfinished_purchases"] == []


async def test_with_solana_off_the_error_says_what_to_do(rig):
    turn_on(rig)
    del rig.config["chains"]
    rig.configure()
    async with rig.serve() as model:
        error = await model.refused("NOT_CONFIGURED", "call_capability", **TIDES)
        assert "rpc_url under [chains.solana]" in error["next_step"] and error["charged"] == "no"
        assert "solana_wallet" not in (await model.ok("get_status"))["addresses"]

        turn_on(rig)
        assert (await call(model))["ok"]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda us: {"extra": {"feePayer": us}}, "our own wallet as the fee payer"),
        (lambda us: {"extra": {}}, "no valid fee payer"),
        (lambda us: {"extra": {"feePayer": PAYEE, "memo": "é" * 129}}, "memo"),
        (lambda us: {"extra": {"feePayer": PAYEE, "memo": 7}}, "memo"),
        (lambda us: {"payTo": us}, "the paying wallet itself"),
        (lambda us: {"payTo": "0x5e11E25e11E25E11e25e11e25e11e25e11e25E11"}, "not a Solana address"),
        (lambda us: {"payTo": "4zMMC9srt5Ri5X14GAgXhaHii3GnPAEERYPJgZJDncDU"}, "not a wallet"),
        (lambda us: {"asset": OTHER_MINT}, "not known to be worth"),
        (lambda us: {"asset": "4zmmc9srt5ri5x14gagxhahii3gnpaeerypjgzjdncdu"}, "not known to be worth"),
        (lambda us: {"network": "solana"}, "not known to be worth"),
        (lambda us: {"amount": str(2**64)}, "larger than Solana allows"),
        (lambda us: {"amount": "0.5"}, "no whole, positive amount"),
    ],
    ids=range(12),
)
async def test_bad_terms_are_refused_unsigned(rig, model, change, complaint):
    rig.control.tune_solana_shop(offer=change(await wallet_of(model)))
    error = await model.refused("UNSUPPORTED_PAYMENT", "call_capability", **TIDES)
    assert complaint in error["message"] and error["charged"] == "no" and signed(rig) == []


async def test_what_the_chain_rules_out_is_refused_unsigned(rig, model):
    wallet = await wallet_of(model)
    rig.control.set_solana_balance(wallet, "0.01")
    error = await model.refused("INSUFFICIENT_FUNDS", "call_capability", **TIDES)
    assert (error["details"]["address"], error["details"]["balance"]) == (wallet, "0.01")

    rig.control.set_solana_balance(wallet, "1", frozen=True)
    assert "frozen" in (await model.refused("INSUFFICIENT_FUNDS", "call_capability", **TIDES))["message"]

    rig.control.set_solana_balance(wallet, "1")
    rig.control.close_solana_account(PAYEE)
    assert "no USDC account" in (await model.refused("UNSUPPORTED_PAYMENT", "call_capability", **TIDES))["message"]

    rig.control.tune_solana_shop(offer={"network": "solana", "asset": "EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v"})
    assert "serves solana-devnet" in (await model.refused("NOT_CONFIGURED", "call_capability", **TIDES))["message"]
    assert signed(rig) == []


@pytest.mark.parametrize("empty", ["base-sepolia", "solana-devnet"])
async def test_of_two_chains_the_one_with_the_money_is_paid(rig, model, empty):
    rig.add_chain()
    addresses = (await model.ok("get_status"))["addresses"]
    if empty == "base-sepolia":
        rig.control.set_balance(addresses["wallet"], "0")
    else:
        rig.control.set_solana_balance(addresses["solana_wallet"], "0")
    assert (await call(model, capability="GET /either/tides"))["paid"]["chain"] != empty


async def test_nothing_is_signed_before_the_approval_however_long_it_takes(rig, model):
    rig.configure(limits={"approval_above": "0.01"})
    error = await model.refused("APPROVAL_REQUIRED", "call_capability", **TIDES)
    rig.pass_time(300)
    await owner_approves(rig, error)
    assert (await call(model))["ok"] and len(signed(rig)) == 1


async def test_two_purchases_with_one_memo_on_one_blockhash_are_both_paid(rig, model):
    rig.control.tune_solana(memo="invoice 2026-17")
    async with rig.serve() as other:
        answers = await together(call(model, idempotency_key="a"), call(other, idempotency_key="b"))

    assert len({answer["paid"]["transaction"] for answer in answers}) == 2
    assert len({payment["valid_before"] for payment in signed(rig)}) == 1
    assert await books_agree(rig, model) == Decimal("0.04")


async def test_a_purchase_is_not_taken_for_paid_because_another_with_its_memo_was(rig, model):
    rig.control.tune_solana(memo="invoice 2026-17")
    first = await call(model, idempotency_key="a")
    rig.control.add_fault(
        **PAID_REQUEST, body={"high_tide": "now"}, headers={"payment-response": receipt(first["paid"]["transaction"])}
    )
    assert (await call(model, idempotency_key="b"))["ok"]
    assert await books_agree(rig, model) == Decimal("0.02")


def receipt(transaction):
    return base64.b64encode(json.dumps({"success": True, "transaction": transaction}).encode()).decode()


async def test_a_request_that_is_lost_is_sent_again_with_the_same_payment(rig, model):
    rig.control.add_fault(**PAID_REQUEST, lose=True)
    assert (await call(model))["ok"] and len(signed(rig)) == 1


async def test_after_a_lost_reply_the_chain_shows_that_it_is_paid(rig, model):
    rig.control.add_fault(**PAID_REQUEST, when="after", lose=True)
    error = (await call(model))["error"]
    assert (error["code"], error["charged"]) == ("RESULT_LOST", "yes")
    assert await books_agree(rig, model) == Decimal("0.02") and len(signed(rig)) == 1


async def test_a_payment_that_expired_on_the_way_is_signed_again_once_that_is_proved(rig, model):
    rig.control.add_fault(**PAID_REQUEST, stall=True)
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(outlast_the_blockhash, rig)
        assert (await call(model))["ok"]

    first, second = signed(rig)
    assert not first["settled"] and first["valid_before"] < second["time"]
    assert await books_agree(rig, model) == Decimal("0.02")


async def outlast_the_blockhash(rig):
    while not rig.control.stalled():
        await anyio.sleep(0.01)
    rig.pass_time(33)
    rig.control.release()


async def test_a_seller_whose_transactions_never_land_gets_three_payments_one_at_a_time(rig, model):
    rig.control.tune_solana(drop_next=99)
    error = (await call(model))["error"]
    assert error["charged"] == "no" and "expired unused" in error["message"]
    first, second, third = signed(rig)
    assert first["valid_before"] < second["time"] and second["valid_before"] < third["time"]
    assert await books_agree(rig, model) == 0


async def test_a_transaction_that_lands_and_fails_frees_the_budget(rig, model):
    rig.control.tune_solana(fail_next=1)
    error = (await call(model))["error"]
    assert error["charged"] == "no" and "failed, and moved no tokens" in error["message"]
    assert await books_agree(rig, model) == 0


@pytest.mark.parametrize("fault", ["fail_next", "drop_next"])
async def test_a_sellers_success_is_not_counted_when_no_tokens_moved(rig, model, fault):
    rig.control.tune_solana(**{fault: 1}, facilitator_sees_failure=False)
    answer = await call(model)
    assert answer["result"]["height_m"] == 3.4
    assert fault == "drop_next" or answer["paid"]["amount"] == "0"  # a dropped one takes its whole life to show
    assert await books_agree(rig, model) == 0
    assert (await model.ok("get_call", call_id=answer["call_id"]))["paid"]["amount"] == "0"


@pytest.mark.parametrize(
    ("trouble", "reason"),
    [
        (lambda control: control.tune_solana(lag=3600), None),
        (lambda control: control.tune_solana(history_lag=3600), "refused getSignaturesForAddress"),
        (lambda control: control.prune_solana(), "no longer keeps the blocks"),
        (lambda control: control.tune_solana(shows_transactions=False), "does not show"),
        (lambda control: control.add_fault("POST", "^/solana$", status=503, times=None), "HTTP 503"),
    ],
    ids=["lagging", "lagging history", "pruned", "no transactions", "down"],
)
async def test_a_node_that_cannot_see_a_paid_payment_keeps_it_held_and_gets_no_second(rig, model, trouble, reason):
    rig.control.add_fault(**PAID_REQUEST, when="after", stall=True, lose=True)

    async def lose_the_reply():
        while not rig.control.stalled():
            await anyio.sleep(0.01)
        trouble(rig.control)
        rig.control.release()

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(lose_the_reply)
        await call(model)
    rig.pass_time(1800)
    error = (await call(model))["error"]

    assert error["charged"] == "unknown" and "held" in error["message"] + error["next_step"]
    assert reason is None or reason in error["message"]
    assert ((await model.limits())["held"], len(signed(rig))) == ("0.02", 1)

    rig.control.clear_faults()
    rig.control.tune_solana(lag=0, history_lag=0, first_slot=0, shows_transactions=True)
    assert (await call(model))["error"]["charged"] == "yes"
    assert await books_agree(rig, model) == Decimal("0.02")


async def test_an_unused_payment_that_a_pruned_node_cannot_trace_waits_for_the_owner_and_not_for_good(rig, model):
    rig.control.tune_solana(drop_next=99, first_slot=2**60)
    errors = [(await call(model, idempotency_key=key))["error"] for key in "ab"]
    rig.pass_time(3600)
    assert await spent_and_held(model) == ("0", "0.04") and len(signed(rig)) == 2

    await resolve(rig, errors[0], paid=False)
    assert await spent_and_held(model) == ("0", "0.02")

    rig.pass_time(2 * 24 * 3600)
    await anyio.sleep(60)
    assert (await model.limits())["held"] == "0" and len(signed(rig)) == 2


async def test_an_allowed_payee_is_matched_with_its_letter_case(rig, model):
    rig.configure(limits={"allowed_payees": [PAYEE.replace("P", "p")]})
    await model.refused("AGENT_POLICY_DENIED", "call_capability", **TIDES)
    rig.configure(limits={"allowed_payees": [PAYEE]})
    assert (await call(model))["ok"] and len(signed(rig)) == 1


async def test_an_ows_wallet_pays_and_is_not_replaced_when_its_setting_goes(rig, model, tmp_path):
    ows = pytest.importorskip("ows", reason="needs the `ows` extra")
    accounts = ows.create_wallet("till", "correct horse", vault_path_opt=str(tmp_path))["accounts"]
    rig.configure(keys={"ows_wallet": "till", "ows_passphrase": "correct horse", "ows_vault": str(tmp_path)})
    assert (await call(model))["ok"]
    [payer] = [account["address"] for account in accounts if account["chain_id"].startswith("solana:")]
    assert gone_from(rig, payer) == Decimal("0.02")

    del rig.config["keys"]
    rig.configure()
    error = await model.refused("NOT_CONFIGURED", "call_capability", **TIDES, idempotency_key="again")
    assert "No new key was made" in error["message"]


@pytest.mark.parametrize("lists_memos", [True, False])
async def test_a_payment_is_found_pages_back_in_a_busy_wallet(rig, model, lists_memos):
    rig.control.tune_solana(shows_transactions=False, lists_memos=lists_memos, rows_per_page=2)
    rig.control.add_fault(**PAID_REQUEST, when="after", lose=True)
    assert (await call(model, idempotency_key="lost"))["error"]["charged"] == "unknown"
    for number in range(6):
        assert (await call(model, idempotency_key=f"later {number}"))["ok"]

    rig.control.tune_solana(shows_transactions=True)

    assert (await call(model, idempotency_key="lost"))["error"]["charged"] == "yes"
    assert await books_agree(rig, model) == Decimal("0.14")


async def test_a_seller_that_echoes_the_payment_does_not_show_it_to_the_model(rig, model):
    rig.control.echo_secrets()
    await call(model)
    header = rig.control.requests("GET", "/solana-shop/")[-1]["headers"]["payment-signature"]
    assert "[redacted]" in model.seen[-1] and header[-60:] not in "".join(model.seen)
