import pytest

from pairwarden.errors import PairwardenError
from pairwarden.owner import history, manual_resolution, refunds, wording
from pairwarden_sandbox import MACHINE_ID
from tests.support.connections import add_connections
from tests.support.owner import awaiting_escrow, in_doubt, logged, pay_escrow, wallet_of

STRANGER = "0x" + "5a" * 20


async def in_escrow(rig, owner, model):
    _, instructions = await awaiting_escrow(model)
    return await manual_resolution.pay(owner, instructions["purchase_id"], await pay_escrow(rig, model, instructions))


async def translate(model, key):
    """Buys for 1 USDC over plain x402."""
    call = {"connection": "shop", "capability": "POST /translate", "arguments": {"q": "x"}, "idempotency_key": key}
    return (await model.ok("call_capability", **call))["call_id"]


def kinds(rig):
    return [payment["kind"] for payment in rig.control.payments()]


async def test_a_payment_by_hand_resumes_the_purchase_and_release_pays_the_seller(rig, owner, model):
    order, instructions = await awaiting_escrow(model)
    assert (await model.limits())["held"] == "2.5"

    purchase = await manual_resolution.pay(owner, instructions["order_id"], await pay_escrow(rig, model, instructions))

    assert wording.state(purchase) == "in escrow"
    assert (await model.ok("place_order", **order))["result"]
    assert kinds(rig) == ["transfer"]
    assert wording.state(await manual_resolution.release(owner, purchase.id)) == "delivered"
    assert kinds(rig) == ["transfer", "release"]
    assert (await model.limits())["spent"] == "2.5"
    with pytest.raises(PairwardenError, match="not a delivered order with money in escrow"):
        await manual_resolution.release(owner, purchase.id)


async def test_a_disputed_order_can_still_be_released(rig, owner, model):
    purchase = await in_escrow(rig, owner, model)
    await model.ok("dispute_order", order_id=purchase.remote_id, reason="slow")

    assert wording.next_commands(await manual_resolution.release(owner, purchase.id)) == []

    assert kinds(rig) == ["transfer", "release"]


async def test_a_wrong_reference_can_be_put_right_and_counts_once(rig, owner, model):
    _, instructions = await awaiting_escrow(model)

    assert (await manual_resolution.pay(owner, instructions["purchase_id"], "a-slip")).state == "waiting"
    purchase = await manual_resolution.pay(
        owner, instructions["purchase_id"], await pay_escrow(rig, model, instructions)
    )

    assert purchase.state == "done"
    assert (await model.limits())["spent"] == "2.5"


@pytest.mark.parametrize("reference", ["", "REFERENCE", "a\x1b[2J", "x" * 201])
async def test_what_cannot_be_a_reference_spends_nothing(owner, model, reference):
    _, instructions = await awaiting_escrow(model)

    with pytest.raises(PairwardenError, match="reference must be"):
        await manual_resolution.pay(owner, instructions["purchase_id"], reference)

    assert (await model.limits())["spent"] == "0"


async def test_declining_to_pay_frees_the_hold(owner, model):
    _, instructions = await awaiting_escrow(model)

    await manual_resolution.resolve(owner, instructions["purchase_id"], paid=False)

    assert (await model.limits())["remaining"] == "10"


async def test_a_doubt_settled_as_paid_is_spent(rig, owner, model):
    purchase_id = (await in_doubt(rig, model))["details"]["purchase_id"]

    await manual_resolution.resolve(owner, purchase_id, paid=True)

    limits = await model.limits()
    assert (limits["spent"], limits["held"]) == ("0.1", "0")


async def test_unpaid_waits_until_the_signed_payment_has_expired(rig, owner, model):
    purchase_id = (await in_doubt(rig, model))["details"]["purchase_id"]
    found = await manual_resolution.evidence(owner, await history.find(owner, purchase_id))
    assert (found.result.name, found.payer) == ("NO_NODE", await wallet_of(model))

    with pytest.raises(PairwardenError, match="can still cash"):
        await manual_resolution.resolve(owner, purchase_id, paid=False)
    rig.pass_time(rig.control.authorizations()[0]["valid_before"] - rig.clock() + 1)
    await manual_resolution.resolve(owner, purchase_id, paid=False)

    assert (await model.limits())["remaining"] == "10"


async def test_unpaid_is_refused_when_the_chain_shows_the_payment(rig, owner, model):
    purchase_id = (await in_doubt(rig, model))["details"]["purchase_id"]
    rig.pass_time(3600)
    rig.add_chain()

    with pytest.raises(PairwardenError, match="chain shows that this was paid"):
        await manual_resolution.resolve(owner, purchase_id, paid=False)


async def test_a_refund_that_the_chain_confirms_returns_budget(rig, owner, model):
    rig.add_chain()
    purchase = await in_escrow(rig, owner, model)

    refund = await refunds.ask_market(owner, purchase.id)

    assert (refund.unconfirmed, refund.purchase.money) == (None, "refunded")
    assert kinds(rig) == ["transfer", "refund"]
    assert (await model.limits())["remaining"] == "10"
    assert [entry.details["confirmed_by"] for entry in await logged(owner, "payment.refunded")] == ["chain"]
    with pytest.raises(PairwardenError, match="refunded already"):
        await refunds.confirm_received(owner, purchase.id)


@pytest.mark.parametrize("moves_money", [True, False], ids=["no rpc_url", "only says so"])
async def test_the_markets_word_returns_nothing_and_the_owners_does(rig, owner, model, moves_money):
    rig.control.configure(refunds_move_money=moves_money)
    if not moves_money:
        rig.add_chain()
    purchase = await in_escrow(rig, owner, model)

    for _ in range(2):
        assert "market says" in (await refunds.ask_market(owner, purchase.id)).unconfirmed
    assert (await model.limits())["remaining"] == "7.5"
    assert not history.can_release(await history.find(owner, purchase.id))

    await refunds.confirm_received(owner, purchase.id)
    assert (await model.limits())["remaining"] == "10"


async def test_the_market_cannot_pass_off_a_top_up_as_its_refund(rig, owner, model):
    rig.add_chain()
    purchase = await in_escrow(rig, owner, model)
    top_up = rig.control.transfer(STRANGER, await wallet_of(model), "50")
    claim = {"status": "refunded", "rail": {"type": "escrow"}, "refund": {"transactionHash": top_up}}
    rig.control.add_fault("GET", "/payment$", status=200, body={"item": claim}, times=None)

    assert "brought 0 USDC" in (await refunds.ask_market(owner, purchase.id)).unconfirmed

    assert (await model.limits())["remaining"] == "7.5"


async def test_a_confirmed_order_is_refused_with_the_way_on(rig, owner, model):
    bought = await model.buy("svc_compute_cpu")

    with pytest.raises(PairwardenError) as refusal:
        await refunds.ask_market(owner, bought["order_id"])

    assert "--received" in refusal.value.next_step
    assert [order["status"] for order in rig.control.orders(MACHINE_ID)] == ["confirmed"]


async def test_one_transaction_refunds_no_more_than_it_moved_on_any_protocol(rig, owner, model):
    rig.add_chain()
    add_connections(rig, "shop")
    calls = [await translate(model, key) for key in "abc"]
    assert "ask the seller" in (await refunds.ask_market(owner, calls[0])).unconfirmed
    batch = rig.control.transfer(STRANGER, await wallet_of(model), "2.5")

    for call in calls[:2]:
        await refunds.confirm_on_chain(owner, call, batch)
    with pytest.raises(PairwardenError, match="2 is counted for other refunds"):
        await refunds.confirm_on_chain(owner, calls[2], f"0x{batch[2:].upper()}")

    assert (await model.limits())["spent"] == "1"


async def test_only_a_sound_transaction_proves_a_refund(rig, owner, model):
    rig.add_chain()
    purchase_id, wallet = (await model.buy("svc_compute_cpu"))["purchase_id"], await wallet_of(model)
    sound = rig.control.transfer(STRANGER, wallet, "1.2")
    receipt = (
        await owner.http.send(
            "The node",
            "POST",
            f"{rig.url}/rpc",
            body={"jsonrpc": "2.0", "id": 1, "method": "eth_getTransactionReceipt", "params": [sound]},
        )
    ).json["result"]

    async def refused(transaction, why, method=None, result=None):
        if method:
            rig.control.add_fault("POST", "/rpc", containing=method, status=200, body={"id": 1, "result": result})
        with pytest.raises(PairwardenError, match=why):
            await refunds.confirm_on_chain(owner, purchase_id, transaction)

    await refused("nonsense", "64 hexadecimal digits")
    await refused("0x" + "1" * 64, "not on base-sepolia")
    await refused(rig.control.transfer(STRANGER, wallet, "1.199999"), "brought 1.199999")
    await refused(rig.control.transfer(STRANGER, "0x" + "6b" * 20, "1.2"), "brought 0 USDC")
    await refused(sound, "failed", "eth_getTransactionReceipt", receipt | {"status": "0x0"})
    other_token = receipt | {"logs": [log | {"address": STRANGER} for log in receipt["logs"]]}
    await refused(sound, "brought 0 USDC", "eth_getTransactionReceipt", other_token)
    await refused(
        sound,
        "older than the purchase",
        "eth_getBlockByNumber",
        {"number": "0x1", "timestamp": hex(int(rig.clock()) - 3600)},
    )

    assert (await model.limits())["spent"] == "1.2"
    await refunds.confirm_on_chain(owner, purchase_id, sound)
    assert (await model.limits())["spent"] == "0"
