"""Taking money out, on the play chains."""

import json
from decimal import Decimal

import pytest

from pairwarden.errors import PairwardenError
from pairwarden.owner import decisions
from pairwarden.wallet.withdrawals import sending
from pairwarden.wallet.withdrawals.plans import make_plan
from pairwarden.wallet.withdrawals.request import Request
from pairwarden_sandbox.chain import USDC
from pairwarden_sandbox.solana import PAYEE as SOLANA_PAYEE
from pairwarden_signing import EvmKey
from tests.solana.support import gone_from, turn_on
from tests.support.owner import logged, wallet_of
from tests.support.waiting import together

SAVINGS = "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23"


@pytest.fixture
async def context(owner):
    return (await owner.agent()).context


async def begun(context, amount, to=SAVINGS, **options):
    return await sending.begin(context, await make_plan(context, Request.read(amount, to, **options)), "test")


async def withdraw(context, amount, to=SAVINGS, **options):
    done = await sending.finish(context, await begun(context, amount, to, **options))
    await sending.mark_reported(context, done)
    return done


async def refused(context, amount, to=SAVINGS, **options):
    with pytest.raises(PairwardenError) as caught:
        await withdraw(context, amount, to, **options)
    return caught.value


def arrived(rig):
    return Decimal(rig.control.balance(SAVINGS)) - 100


async def test_it_is_audited_outside_the_budget_and_works_during_a_freeze(rig, model, owner, context):
    await decisions.freeze(owner, "test")
    done = await withdraw(context, "60")

    assert (done.state, arrived(rig)) == ("done", 60)
    assert (await model.limits()).items() >= {"spent": "0", "remaining": "10"}.items()
    signed, sent = (entry for entry in await logged(owner) if entry.event.startswith("withdrawal."))
    assert (signed.details["by"], sent.details["payee"]) == ("test", SAVINGS)
    assert sent.details["transaction"] == rig.control.payments()[0]["hash"]


async def test_two_at_once_send_one_and_a_later_one_is_new(rig, context):
    first, second = await together(withdraw(context, "3"), withdraw(context, "3"))
    assert (first.id, arrived(rig)) == (second.id, 3)
    rig.pass_time(1)
    await withdraw(context, "3")
    assert arrived(rig) == 6


async def test_one_that_is_not_mined_blocks_another_and_is_finished_later(rig, context):
    rig.control.set_mining(False)
    error = await refused(context, "3")
    assert error.code == "OUTCOME_UNKNOWN" and "wallet finish" in error.next_step
    assert (await refused(context, "4")).details["withdrawal_id"] == error.details["withdrawal_id"]

    rig.control.set_mining(True)
    earlier = await sending.interrupted(context, Request.read("3", SAVINGS.lower()))
    assert ((await sending.finish(context, earlier)).state, arrived(rig)) == ("done", 3)


async def test_it_takes_turns_with_the_agents_transfers(rig, model, context):
    stored = await begun(context, "3")
    await together(model.buy("svc_storage"), sending.finish(context, stored))
    assert [(each["nonce"], each["amount"]) for each in rig.control.payments()] == [(0, "3"), (1, "0.5")]


async def test_a_wallet_with_no_gas_is_told_an_amount_that_is_enough(rig, model, context):
    rig.control.set_balance(wallet := await wallet_of(model), gas="0")
    error = await refused(context, "all")
    assert error.code == "INSUFFICIENT_FUNDS" and f"ETH on base-sepolia to {wallet}" in error.next_step

    rig.control.set_balance(wallet, gas=error.next_step.split()[1])
    await withdraw(context, "all")
    assert (rig.control.balance(wallet), arrived(rig)) == ("0", 100)


async def test_a_retired_key_is_emptied(rig, model, context):
    retired, new = await wallet_of(model), EvmKey.generate()
    await context.keys.add("wallet", new, "generated")
    await withdraw(context, "all", payer=retired.lower())
    assert (rig.control.balance(retired), rig.control.balance(new.address)) == ("0", "100")


async def test_the_chain_must_be_named_when_another_cannot_be_read(rig, context):
    rig.configure(chains={"base": {"rpc_url": f"{rig.url}/rpc"}})
    assert "--chain" in (await refused(context, "1")).next_step
    assert "none is set for peaq" in (await refused(context, "1", chain="peaq")).message
    await withdraw(context, "1", chain="84532")
    assert arrived(rig) == 1


async def test_on_solana_it_is_sent_once_and_an_expired_one_has_failed(rig, context):
    turn_on(rig)
    stored = await begun(context, "2.5", SOLANA_PAYEE)
    done, again = await sending.finish(context, stored), await sending.finish(context, stored)
    assert (done.state, again.state, done.chain, -gone_from(rig, SOLANA_PAYEE)) == (
        "done",
        "done",
        "solana-devnet",
        Decimal("2.5"),
    )

    never_sent = await begun(context, "1", SOLANA_PAYEE)
    rig.pass_time(3600)
    assert ((await sending.finish(context, never_sent)).state, -gone_from(rig, SOLANA_PAYEE)) == (
        "failed",
        Decimal("2.5"),
    )


@pytest.mark.parametrize(
    ("amount", "to", "options", "cause"),
    [
        ("0", SAVINGS, {}, "The amount is 0"),
        ("-1", SAVINGS, {}, "negative"),
        ("1,000", SAVINGS, {}, "ambiguous"),
        ("0.0000001", SAVINGS, {}, "more decimals than USDC"),
        ("100.01", SAVINGS, {}, "The wallet has 100 USDC on base-sepolia"),
        ("1 USDT", SAVINGS, {}, "only USDC can be withdrawn"),
        ("1", SAVINGS.replace("c75", "c76"), {}, "has a typo"),
        ("1", "0x" + "ab" * 32, {}, "neither 0x with 40 hex digits"),
        ("1", "0x" + "0" * 36 + "dead", {}, "belongs to nobody"),
        ("1", USDC, {}, "a token's own contract"),
        ("1", SAVINGS, {"chain": "solana"}, "not an address on solana"),
        ("1", SAVINGS, {"payer": "0x" + "12" * 20}, "No key is stored"),
    ],
)
async def test_a_mistake_is_named_and_nothing_is_signed(rig, owner, context, amount, to, options, cause):
    error = await refused(context, amount, to, **options)
    assert cause in error.message and "abab" not in error.message
    assert rig.control.payments() == [] and await logged(owner, "withdrawal.signed") == []


def test_the_command_asks_first_and_lists_what_it_sent(terminal):
    command = ("wallet", "withdraw", "12.5", "--to", SAVINGS, "--sandbox")
    declined = terminal.run(*command, typed="n\n", status=1).output
    assert "Withdraw 12.50 USDC on base-sepolia (test net)" in declined and "Network fee" in declined
    assert f"Sent 12.50 USDC on base-sepolia to {SAVINGS}" in terminal.run(*command, typed="y\n").output

    wallet = json.loads(terminal.run("wallet", "--sandbox", "--json").stdout)
    assert wallet["wallets"][0]["balances"] == {"USDC": "87.5"}
    assert [(each["amount"], each["state"]) for each in wallet["withdrawals"]] == [("12.5", "done")]
    assert "No withdrawal is unfinished" in terminal.run("wallet", "finish", "--sandbox").output


async def test_a_solana_wallet_with_no_sol_is_told_an_amount_that_is_enough(rig, context):
    turn_on(rig)
    rig.control.set_solana_balance(wallet := (await context.keys.solana()).address, "0", "SOL")
    error = await refused(context, "all", SOLANA_PAYEE)
    assert f"SOL on solana-devnet to {wallet}, then withdraw again" in error.next_step

    rig.control.set_solana_balance(wallet, error.next_step.split()[1], "SOL")
    assert ((await withdraw(context, "all", SOLANA_PAYEE)).state, gone_from(rig, wallet)) == ("done", 100)
