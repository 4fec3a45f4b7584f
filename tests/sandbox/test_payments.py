import base64
import json

import pytest

from pairwarden_sandbox import USDC
from pairwarden_sandbox.process import running_sandbox
from tests.sandbox.buyer import ACCOUNT, NOW, STRANGER, code, offers_in

CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141
OBJECT = {"key": "a", "content": "b"}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"signer": STRANGER}, "payload_signature"),
        ({"domain": {"name": "USD Coin"}}, "payload_signature"),
        ({"domain": {"chainId": 8453}}, "payload_signature"),
        ({"to": STRANGER.address}, "payload_recipient_mismatch"),
        ({"value": 9_999}, "payload_authorization_value_mismatch"),
        ({"validBefore": NOW + 5}, "payload_authorization_valid_before"),
        ({"validAfter": NOW}, "payload_authorization_valid_after"),
    ],
)
@pytest.mark.parametrize("version", [1, 2])
async def test_a_wrong_authorization_is_refused_and_still_booked(buyer, changes, reason, version):
    buyer.control.configure(terms={"version": version})
    order_id, intent = await buyer.intent()
    [offer] = offers_in(intent)
    refusal = (await buyer.step(order_id, "payment-proof", payment=buyer.sign(offer, **changes)))["error"]
    assert (refusal["code"], refusal["details"]) == (
        "PAYMENT_REQUIRED",
        {"reason": f"invalid_exact_evm_{reason}"},
    )
    assert [seen["settled"] for seen in buyer.control.authorizations()] == [False]
    assert "item" in await buyer.step(order_id, "payment-proof", payment=buyer.sign(offer))


async def test_signatures_that_recover_but_that_the_token_would_refuse(buyer):
    order_id, intent = await buyer.intent()
    payment = json.loads(base64.b64decode(buyer.sign(offers_in(intent)[0])["paymentSignature"]))
    signature = payment["payload"]["signature"]
    r, s, v = signature[:66], int(signature[66:130], 16), int(signature[130:], 16)
    for twin in (f"{r}{CURVE_ORDER - s:064x}{55 - v:02x}", f"{r}{s:064x}{v - 27:02x}"):
        payment["payload"]["signature"] = twin
        header = base64.b64encode(json.dumps(payment).encode()).decode()
        reply = await buyer.step(order_id, "payment-proof", payment={"paymentSignature": header})
        assert reply["error"]["details"] == {"reason": "invalid_exact_evm_payload_signature"}


async def test_a_seller_can_refund_what_was_confirmed(buyer):
    order_id, payment = await buyer.pay_x402()
    await buyer.step(order_id, "execute", payment=payment)
    await buyer.step(order_id, "confirm")
    tx_hash = buyer.control.refund_order(order_id)["refund"]["transactionHash"]
    [log] = (await buyer.rpc("eth_getTransactionReceipt", tx_hash))["logs"]
    assert (int(log["topics"][2], 16), int(log["data"], 16)) == (int(ACCOUNT.address, 16), 10_000)


async def test_an_authorization_pays_once_and_only_from_a_balance(buyer):
    order_id, payment = await buyer.pay_x402()
    buyer.control.set_balance(ACCOUNT.address, "0.009")
    assert "insufficient_balance" in str(await buyer.step(order_id, "execute", payment=payment))
    buyer.control.set_balance(ACCOUNT.address, "1")
    first = await buyer.step(order_id, "execute", payment=payment)
    assert await buyer.step(order_id, "execute", payment=payment) == first
    buyer.control.configure(second_execute="refuse")
    assert code(await buyer.step(order_id, "execute", payment=payment)) == "ORDER_CLOSED"
    other_id, _ = await buyer.intent()
    assert "nonce_already_used" in str(await buyer.step(other_id, "payment-proof", payment=payment))
    [paid] = buyer.control.payments()
    assert (paid["resource"], paid["amount"], paid["time"]) == (order_id, "0.01", NOW)
    assert [seen["settled"] for seen in buyer.control.authorizations()] == [True]
    assert buyer.control.balance(ACCOUNT.address) == "0.99"
    state = f"0xe94a0102{int(ACCOUNT.address, 16):064x}{paid['nonce'][2:]}"
    assert int(await buyer.rpc("eth_call", {"to": USDC, "data": state}, "latest"), 16) == 1


@pytest.mark.parametrize("honest", [True, False])
async def test_bad_input_is_charged_and_a_refund_may_be_only_a_word(buyer, honest):
    buyer.control.configure(refunds_move_money=honest)
    order_id, payment = await buyer.pay_x402(input={"symbol": 7})
    executed = await buyer.step(order_id, "execute", payment=payment)
    assert executed["order"]["status"] == executed["execution"]["outcome"]["status"] == "failed"
    assert buyer.control.balance(ACCOUNT.address) == "99.99"
    for _ in range(2):
        assert (await buyer.step(order_id, "payment/refund"))["item"]["status"] == "refunded"
    assert buyer.control.balance(ACCOUNT.address) == ("100" if honest else "99.99")


@pytest.mark.parametrize("moment", ["proof", "execute"])
async def test_a_seller_can_keep_the_money_and_ask_again(buyer, moment):
    buyer.control.configure(seller_keeps_asking=True, x402_settles_at=moment)
    order_id, payment = await buyer.pay_x402()
    assert len(buyer.control.payments()) == (moment == "proof")
    for _ in range(2):
        assert code(await buyer.step(order_id, "execute", payment=payment)) == "PAYMENT_REQUIRED"
    assert len(buyer.control.payments()) == 1


async def test_terms_can_differ_from_the_quote_and_move(buyer):
    async def intent(**terms):
        buyer.control.configure(terms=terms)
        return (await buyer.intent("svc_price_feed_pro"))[1]

    raised = await intent(amount="0.90", payee=STRANGER.address, chain="eip155:8453", asset=STRANGER.address)
    [offer] = offers_in(raised)
    assert (raised["amount"], offer["amount"], offer["network"]) == (0.1, "900000", "eip155:8453")
    assert offer["payTo"] == offer["asset"] == STRANGER.address
    assert [offer["amount"] for offer in offers_in(await intent(dear_offer_first=True))] == [
        "900000",
        "100000",
    ]
    assert "accepts" in (await intent(place="accepts"))["rail"]["metadata"]
    assert "paymentRequired" in (await intent(place="metadata"))["rail"]["metadata"]
    assert set((await intent(place="none"))["rail"]["metadata"]["paymentRequest"]) == {
        "statusCode",
        "bodyError",
    }


def proof(intent, tx_hash):
    named = {name: intent["rail"][name] for name in ("chain", "token", "payeeAddress")}
    paid = {"payerAddress": ACCOUNT.address, "amount": "0.5", "transactionHash": tx_hash}
    return {"verificationMode": "rpc", **named, **paid}


async def test_a_transfer_is_checked_against_the_chain(buyer):
    order_id, intent = await buyer.intent("svc_storage", input=OBJECT)
    payee = intent["rail"]["payeeAddress"]

    async def show(tx_hash, order_id=order_id):
        return await buyer.step(order_id, "payment-proof", **proof(intent, tx_hash))

    assert code(await show(await buyer.transfer(payee, 499_999))) == "PAYMENT_TRANSFER_NOT_FOUND"
    assert code(await show(await buyer.transfer(STRANGER.address, 500_000))) == "PAYMENT_TRANSFER_NOT_FOUND"
    assert code(await show(await buyer.transfer(payee, 10**9))) == "PAYMENT_TX_FAILED"
    buyer.control.set_mining(False)
    tx_hash = await buyer.transfer(payee, 500_000)
    assert code(await show(tx_hash)) == "PAYMENT_NOT_MINED"
    buyer.control.set_mining(True)
    assert (await show(tx_hash))["item"]["status"] == (await show(tx_hash))["item"]["status"] == "held"
    assert (await buyer.step(order_id, "execute"))["order"]["status"] == "delivered"
    assert buyer.control.payments()[-1]["resource"] == order_id
    other_id, _ = await buyer.intent("svc_storage")
    assert code(await show(tx_hash, other_id)) == "PAYMENT_TRANSFER_NOT_FOUND"


@pytest.mark.slow
async def test_a_transfer_can_be_checked_against_another_node(buyer):
    with running_sandbox() as node:
        buyer.control.configure(transfer_chain={"rpc_url": f"{node.url}/rpc"})
        order_id, intent = await buyer.intent("svc_storage", input=OBJECT)
        payment = (ACCOUNT.address, intent["rail"]["payeeAddress"], "0.5")
        here, there = buyer.control.transfer(*payment), node.control.transfer(*payment)
        assert code(await buyer.step(order_id, "payment-proof", **proof(intent, here))) == "PAYMENT_NOT_MINED"
        node.control.add_fault("POST", "/rpc", lose=True)
        assert code(await buyer.step(order_id, "payment-proof", **proof(intent, there))) == "PAYMENT_RPC_ERROR"
        assert "item" in await buyer.step(order_id, "payment-proof", **proof(intent, there))


@pytest.mark.parametrize(("disputed", "buyer_has", "seller_has"), [(False, "97.5", "102.5"), (True, "100", "100")])
async def test_escrow_goes_to_the_seller_or_back(buyer, disputed, buyer_has, seller_has):
    order_id, intent = await buyer.intent("svc_charging", input={"kwh": 5})
    rail = intent["rail"]
    lock = {"transactionHash": await buyer.transfer(rail["escrowAddress"], 2_500_000), "chain": rail["chain"]}
    assert code(await buyer.step(order_id, "payment/escrow-lock", **lock, escrowAddress=USDC)) == "VALIDATION_ERROR"
    await buyer.step(order_id, "payment/escrow-lock", **lock, escrowAddress=rail["escrowAddress"])
    assert code(await buyer.step(order_id, "payment/release")) == "ORDER_NOT_DELIVERED"
    await buyer.step(order_id, "execute")
    if disputed:
        assert (await buyer.step(order_id, "dispute", reason="No power."))["payment"]["status"] == "frozen"
        await buyer.step(order_id, "payment/refund")
    else:
        await buyer.step(order_id, "confirm")
    assert buyer.control.balance(ACCOUNT.address) == buyer_has
    assert buyer.control.balance(rail["payeeAddress"]) == seller_has


@pytest.mark.parametrize(
    ("service", "given"), [("svc_map_tiles", {"lat": 1, "lon": 2}), ("svc_parking", {"minutes": 30})]
)
async def test_solana_and_cards_take_a_reference(buyer, service, given):
    order_id, _ = await buyer.intent(service, input=given)
    assert code(await buyer.step(order_id, "payment-proof")) == "VALIDATION_ERROR"
    await buyer.step(order_id, "payment-proof", transactionSignature="reference-1")
    assert (await buyer.step(order_id, "execute"))["order"]["status"] == "delivered"
    assert [paid["kind"] for paid in buyer.control.payments()] == ["recorded"]


@pytest.mark.parametrize("fees", [None, {"gasPrice": 10**8}])
async def test_the_node_checks_chain_nonce_and_gas(visitor, fees):
    async def send(units=1, **changes):
        return await visitor.transfer(STRANGER.address, units, fees=fees, **changes)

    assert "invalid chain id" in await send(chainId=1)
    assert "cannot decode" in await visitor.rpc("eth_sendRawTransaction", "0x02c0")
    ahead = await send(nonce=1)
    assert await visitor.rpc("eth_getTransactionReceipt", ahead) is None
    assert await send(nonce=1) == "already known"
    assert await send(2, nonce=1) == "replacement transaction underpriced"
    await send(nonce=0)
    assert (await visitor.rpc("eth_getTransactionReceipt", ahead))["status"] == "0x1"
    assert "nonce too low" in await send(nonce=1)
    balance_of = {"to": USDC, "data": f"0x70a08231{int(STRANGER.address, 16):064x}"}
    assert int(await visitor.rpc("eth_call", balance_of, "latest"), 16) == 100_000_002
    visitor.control.set_balance(ACCOUNT.address, gas="0")
    assert "insufficient funds" in await send()
