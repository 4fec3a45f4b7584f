"""Escrow: one address to pay, and paying it from the wallet."""

import pytest

from pairwarden.errors import PairwardenError
from pairwarden.owner import manual_resolution
from tests.support.market import amounts_paid, bodies
from tests.support.owner import awaiting_escrow, wallet_of


async def pay_from_wallet(rig, instructions):
    async with rig.runtime() as runtime:
        return await manual_resolution.pay_from_wallet(runtime, instructions["purchase_id"], "test")


async def test_the_instructions_name_one_address_to_pay(rig, agent):
    _, instructions = await awaiting_escrow(agent)
    seller = rig.control.orders()[0]["payment"]["payeeAddress"]
    assert instructions["pay_to"] == instructions["escrow_address"] == instructions["payee"] != seller


@pytest.mark.parametrize("lost", [None, "/rpc$", "/escrow-lock$"], ids=["smoothly", "broadcast lost", "lock lost"])
async def test_the_wallet_pays_into_escrow_once_and_the_order_is_delivered(rig, agent, lost):
    rig.add_chain()
    order, instructions = await awaiting_escrow(agent)
    if lost:
        containing = "eth_sendRawTransaction" if "rpc" in lost else ""
        rig.control.add_fault("POST", lost, containing=containing, when="after", lose=True)
    await pay_from_wallet(rig, instructions)
    with pytest.raises(PairwardenError, match="not waiting"):
        await pay_from_wallet(rig, instructions)

    delivered = await agent.ok("place_order", **order)
    (payment,) = rig.control.payments()
    assert (payment["payer"].lower(), payment["payee"].lower()) == (
        (await wallet_of(agent)).lower(),
        instructions["pay_to"].lower(),
    )
    assert bodies(rig, "/escrow-lock$")[0]["transactionHash"] == delivered["paid"]["transaction"] == payment["hash"]
    assert [(await agent.limits())[name] for name in ("spent", "held")] == ["2.5", "0"]
    assert (await agent.ok("confirm_order", order_id=delivered["order_id"]))["payment"]["status"] == "released"
    assert rig.control.pending_faults() == 0


@pytest.mark.parametrize(
    "obstacle", ["NOT_CONFIGURED", "INSUFFICIENT_FUNDS", "AGENT_PAIRING_INACTIVE", "INVALID_ARGUMENTS"]
)
async def test_nothing_is_sent_when_it_cannot_work_and_the_order_goes_on_waiting(rig, agent, obstacle):
    _, instructions = await awaiting_escrow(agent)
    if obstacle != "NOT_CONFIGURED":
        rig.add_chain()
    if obstacle == "INSUFFICIENT_FUNDS":
        rig.control.set_balance(await wallet_of(agent), "1")
    if obstacle == "AGENT_PAIRING_INACTIVE":
        await agent.ok("update_pairing", status="paused")
    if obstacle == "INVALID_ARGUMENTS":
        rig.control.set_order_status(instructions["order_id"], "cancelled")
    with pytest.raises(PairwardenError) as refused:
        await pay_from_wallet(rig, instructions)
    (waiting,) = (await agent.ok("get_status"))["unfinished_purchases"]
    assert (refused.value.code, waiting["state"], amounts_paid(rig)) == (obstacle, "waiting", [])


async def test_the_end_of_the_agents_spending_does_not_stop_the_owner_from_paying_an_earlier_order(rig, agent):
    rig.add_chain()
    order, instructions = await awaiting_escrow(agent)
    rig.configure(limits={"until": "2020-01-01"})
    await pay_from_wallet(rig, instructions)

    assert (await agent.ok("place_order", **order))["result"] and amounts_paid(rig) == ["2.5"]
    await agent.refused("AGENT_POLICY_DENIED", "place_order", **order | {"idempotency_key": "another"})


async def test_the_command_asks_before_it_pays(live):
    live.add_chain()
    async with live.serve() as model:
        await model.ok("pair")
        order, instructions = await awaiting_escrow(model)
        command = ("orders", "pay", instructions["purchase_id"], "--from-wallet")
        declined = live.owner(*command, input="n\n", check=False)
        assert instructions["pay_to"] in declined.stdout and (declined.returncode, amounts_paid(live)) == (1, [])
        assert "Delivered" in live.owner(*command, input="y\n").stdout
        assert (await model.ok("place_order", **order))["result"] and amounts_paid(live) == ["2.5"]
