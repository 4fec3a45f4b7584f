"""Payments made outside the market and then shown to it: token transfers, escrow, Solana and cards."""

from decimal import Decimal
from typing import Literal

import httpx
from pydantic import Field

from pairwarden_sandbox.chain import TRANSFER_TOPIC, to_units
from pairwarden_sandbox.market.call import Body, Call, Refusal
from pairwarden_sandbox.market.order import AWAITING_PAYMENT, CLOSED, Order
from pairwarden_sandbox.market.rails import ESCROW_RAILS
from pairwarden_sandbox.store import Json

_HASH = "^0x[0-9a-fA-F]{64}$"


class ReceiptNeeded(Exception):
    """The handler is run again once `fetch_receipt` has asked the outside chain, which takes an await."""


class TransferProof(Body):
    verification_mode: Literal["recorded", "rpc"]
    chain: str
    token: str
    payer_address: str
    payee_address: str
    amount: str
    transaction_hash: str = Field(pattern=_HASH)


class RecordedProof(Body):
    payer_address: str | None = None
    transaction_hash: str | None = None
    transaction_signature: str | None = None


class EscrowLock(Body):
    transaction_hash: str = Field(pattern=_HASH)
    chain: str
    escrow_address: str


def order_with_intent(call: Call) -> Order:
    order = Order.of_caller(call)
    if order.status in (*CLOSED, "disputed"):
        raise order.closed()
    if order.payment.get("status") in (None, "not_required"):
        raise Refusal("VALIDATION_ERROR", "The order has no payment intent.")
    return order


def accept_transfer(call: Call, order: Order) -> None:
    rail = order.payment["rail"]
    if rail["type"] in ESCROW_RAILS:
        raise Refusal("VALIDATION_ERROR", "An escrow payment is shown with escrow-lock.")
    if "tokenAddress" in rail:
        proof = call.body(TransferProof)
        tx_hash = proof.transaction_hash.lower()
        funds = _transferred(call, order, tx_hash, rail["payeeAddress"])
        if funds["payer"] != proof.payer_address.lower():
            raise Refusal("PAYMENT_TRANSFER_NOT_FOUND", "The transfer is not from payerAddress.")
        _hold(call, order, tx_hash, funds)
        return
    recorded = call.body(RecordedProof)
    reference = recorded.transaction_signature or recorded.transaction_hash
    if not reference:
        raise Refusal("VALIDATION_ERROR", "transactionHash or transactionSignature is required.")
    seen = call.world.solana.transaction(reference) if "tokenMint" in rail else None
    _hold(call, order, reference, _on_solana(order, seen) if seen else {"payer": recorded.payer_address})


def _on_solana(order: Order, transaction: Json) -> Json:
    """A transaction that the play Solana knows is checked. Any other signature is believed."""
    if transaction["err"] is not None:
        raise Refusal("PAYMENT_TX_FAILED", "The transaction failed.")
    rail, asked = order.payment["rail"], to_units(str(order.payment["amount"]))
    for moved in transaction["transfers"]:
        if (moved["payee"], moved["mint"]) == (rail["payeeAddress"], rail["tokenMint"]) and moved["units"] >= asked:
            return {**moved, "holder": moved["payee"], "on_play_chain": True}
    raise Refusal("PAYMENT_TRANSFER_NOT_FOUND", "The transaction does not pay the amount to the payee.")


def lock_escrow(call: Call) -> Json:
    order, lock = order_with_intent(call), call.body(EscrowLock)
    escrow, tx_hash = order.payment["rail"].get("escrowAddress"), lock.transaction_hash.lower()
    if escrow is None or escrow.lower() != lock.escrow_address.lower():
        raise Refusal("VALIDATION_ERROR", "escrowAddress is not the one in the payment intent.")
    # No escrow contract is published: a transfer that the chain knows is checked, any other hash is believed.
    on_chain = _receipt(call, tx_hash) is not None
    _hold(call, order, tx_hash, _transferred(call, order, tx_hash, escrow) if on_chain else {"payer": None})
    return {"item": order.payment}


def _transferred(call: Call, order: Order, tx_hash: str, recipient: str) -> Json:
    receipt, rail = _receipt(call, tx_hash), order.payment["rail"]
    if receipt is None:
        raise Refusal("PAYMENT_NOT_MINED", "The transaction has no receipt yet.")
    if receipt["status"] != "0x1":
        raise Refusal("PAYMENT_TX_FAILED", "The transaction reverted.")
    price = to_units(str(order.payment["amount"]), call.knobs.transfer_chain.decimals)
    asked = int(rail.get("metadata", {}).get("rawAmount", price))
    for log in receipt["logs"]:
        if log["address"].lower() == rail["tokenAddress"].lower() and log["topics"][:1] == [TRANSFER_TOPIC]:
            payer, payee = ("0x" + topic[-40:].lower() for topic in log["topics"][1:3])
            units = int(log["data"], 16)
            if payee == recipient.lower() and units >= asked:
                on_play_chain = call.knobs.transfer_chain.rpc_url is None
                return {"payer": payer, "holder": payee, "units": units, "on_play_chain": on_play_chain}
    raise Refusal("PAYMENT_TRANSFER_NOT_FOUND", "The transaction does not pay the amount to the payee.")


def _hold(call: Call, order: Order, reference: str, funds: Json) -> None:
    call.world.store.add("market/reference", reference, {"orderId": order.id})
    if call.load("reference", reference)["orderId"] != order.id:
        raise Refusal("PAYMENT_TRANSFER_NOT_FOUND", "The transaction has already paid for another order.")
    if order.status not in AWAITING_PAYMENT:
        if order.payment["proof"]["transactionHash"] != reference:
            raise Refusal("VALIDATION_ERROR", "Another transaction has already paid for this order.")
        return
    rail, price = order.payment["rail"], Decimal(str(order.payment["amount"]))
    entry = {
        "kind": "transfer" if "units" in funds else "recorded",
        "payer": funds["payer"],
        "payee": funds.get("holder", rail.get("payeeAddress")),
        "amount": f"{price.normalize():f}",
        "units": funds.get("units", to_units(price)),
        "nonce": None,
        "hash": reference,
    }
    # A transfer on the play chain is in the books already, and gains only its order.
    call.world.books.record("payments", reference, entry)
    call.world.books.amend("payments", reference, resource=order.id)
    order.funds = funds
    order.payment["proof"] = {
        "chain": rail.get("chain"),
        "token": rail.get("token"),
        "transactionHash": reference,
        "payerAddress": funds["payer"],
        "verifiedAt": call.timestamp,
        "verificationMode": "rpc" if "units" in funds else "recorded",
    }
    order.count(call, price)
    order.save(call, "ready", payment="held")


def _receipt(call: Call, tx_hash: str) -> Json | None:
    if call.knobs.transfer_chain.rpc_url is None:
        return call.world.chain.receipt(tx_hash)
    if tx_hash not in call.outside_receipts:
        raise ReceiptNeeded(tx_hash)
    return call.outside_receipts[tx_hash]


async def fetch_receipt(call: Call, tx_hash: str) -> None:
    request = {"jsonrpc": "2.0", "id": 1, "method": "eth_getTransactionReceipt", "params": [tx_hash]}
    try:
        async with httpx.AsyncClient(timeout=30, trust_env=False) as client:
            reply = await client.post(str(call.knobs.transfer_chain.rpc_url), json=request)
        call.outside_receipts[tx_hash] = reply.json()["result"]
    except (httpx.HTTPError, ValueError, KeyError) as error:
        raise Refusal("PAYMENT_RPC_ERROR", "The chain's RPC node gave no answer.") from error
