"""Choosing, signing and tracing a payment on an EVM chain, with a node that says just what a case needs."""

import threading
from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import pytest

from pairwarden.errors import PairwardenError
from pairwarden.http import Reply
from pairwarden.payments import nonces, offers, rails, way, x402
from pairwarden.payments.evm import authorization, node, transfer
from pairwarden.payments.terms import Quoted, Terms
from pairwarden.payments.way import Fate
from pairwarden_sandbox.chain import USDC
from tests.money.rules.support import NOW, at, refusal

PAYEE = "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23"
TO = Quoted(None, "base-sepolia", USDC, payee=PAYEE)
ENTRY = {"scheme": "exact", "network": "eip155:84532", "asset": USDC, "payTo": PAYEE, "amount": "1"}
DOMAIN = {"name": "USDC", "version": "2"}
BLOCK = {"baseFeePerGas": "0xa"}
SENT = transfer.SignedTransfer(PAYEE, "0x01", "0xab", 84532, USDC, PAYEE, 1, 0)


@pytest.fixture
async def context(rig, context):
    rig.add_chain()
    return context


def answer(rig, method, result=None, status=200, body=None):
    body = {"result": result} if body is None else body
    rig.control.add_fault("POST", "/rpc", containing=f'"{method}"', status=status, body=body, times=None)


def log(**changes):
    topics = [f"0x{node._TRANSFER_EVENT}", "0x0", f"0x{node._word(PAYEE)}"]
    return {"address": USDC, "topics": topics, "data": "0x1"} | changes


@pytest.mark.parametrize(
    ("status", "entry", "fate"),
    [
        ("0x1", log(), Fate.USED),
        ("0x0", log(), Fate.FAILED),
        ("0x1", log(address=PAYEE), Fate.FAILED),
        ("0x1", log(topics=["0xother", *log()["topics"][1:]]), Fate.FAILED),
        ("0x1", log(topics=[*log()["topics"][:2], "0xother"]), Fate.FAILED),
    ],
)
async def test_only_the_tokens_own_event_shows_that_a_transfer_arrived(rig, context, status, entry, fate):
    answer(rig, "eth_getTransactionReceipt", {"status": status, "logs": [entry]})
    assert (await SENT.fate(context)).fate is fate


async def test_a_transfer_that_is_not_on_the_chain_is_not_sent_unasked(rig, context):
    answer(rig, "eth_getTransactionReceipt", "nonsense")
    assert (await refusal(SENT.land(context, may_send=False))).retry == "after_owner"


@pytest.mark.parametrize(
    ("status", "body", "code", "http_status"),
    [
        (429, {}, "RATE_LIMITED", None),
        (200, [], "UPSTREAM_UNAVAILABLE", 200),
        (200, {}, "UPSTREAM_UNAVAILABLE", 200),
        (500, {"error": {}}, "UPSTREAM_UNAVAILABLE", 500),
    ],
)
async def test_a_nodes_odd_answer_is_named(rig, context, status, body, code, http_status):
    answer(rig, "eth_chainId", status=status, body=body)
    error = await refusal(node.Chain.connect(context, 84532))
    assert (error.code, error.details.get("http_status")) == (code, http_status)


@pytest.mark.parametrize(
    ("block", "tip", "price", "per_gas"),
    [(BLOCK, "0x3", 0, 23), (BLOCK, None, 14, 24), (BLOCK, None, 9, 20), ("nonsense", None, 7, 7)],
)
async def test_a_fee_may_reach_the_cap_and_the_balance(rig, context, block, tip, price, per_gas):
    fee = Decimal(1000 * per_gas).scaleb(-18)  # for the estimate and a quarter more
    rig.config["chains"]["base-sepolia"]["max_gas_fee"] = f"{fee:f}"
    rig.configure()
    answer(rig, "eth_estimateGas", hex(800))
    answer(rig, "eth_getBlockByNumber", block)
    answer(rig, "eth_maxPriorityFeePerGas", body={"result": tip} if tip else {"error": {}})
    answer(rig, "eth_gasPrice", hex(price))
    answer(rig, "eth_getBalance", hex(1000 * per_gas))
    assert await transfer.EvmTransfer(context, "wallet", TO, Decimal(1)).most_fee() == fee


async def test_a_quote_for_a_transfer_needs_a_node_and_no_payee_yet(context):
    await rails.check_route(context, "wallet", Quoted(Decimal(1000), "base-sepolia", symbol="USDC"))
    error = await refusal(rails.check_route(context, "wallet", Quoted(None, "base", symbol="USDC")))
    assert "under [chains.base]" in error.next_step and "chain_id = 999" in transfer.no_node(999).next_step
    assert await rails.payer_on(context, "base") == (await context.keys.evm("wallet")).address


async def test_a_stored_nonce_is_passed_over_for_its_own_account_alone(context):
    await at(context, NOW, lambda tx: nonces.take_nonce(tx, "ours", 4, "buy_1"))
    assert await at(context, NOW, lambda tx: [nonces.first_free_nonce(tx, one, 4) for one in ("ours", "b")]) == [5, 4]


async def signed(context, lead=0, challenge=None, **entry):
    offer = x402.Offer(challenge or {}, ENTRY | {"extra": DOMAIN} | entry, lead)
    return await authorization.EvmX402(replace(context, clock=lambda: NOW), offer, Quoted()).sign("buy_1")


@pytest.mark.parametrize(("asked", "lead", "seconds"), [(None, 0, 600), (45, 0, 45), (45, -9, 45), (45, 9, 54)])
async def test_a_payment_is_valid_from_the_start_until_the_sellers_time_is_up(context, asked, lead, seconds):
    payment = await signed(context, lead, maxTimeoutSeconds=asked)
    assert payment.valid_before == NOW + seconds
    assert x402.decode(payment.header)["payload"]["authorization"]["validAfter"] == "0"


async def test_an_offer_chosen_with_no_word_of_the_sellers_clock_is_signed_by_ours(context):
    challenge, context = {"accepts": [ENTRY | {"extra": DOMAIN}]}, replace(context, clock=lambda: NOW)
    for chosen in (await offers.choose(context, challenge, Quoted()), *offers.payable(context, challenge, Quoted())):
        assert (await chosen.sign("buy_1")).valid_before == NOW + 600


@pytest.mark.parametrize(("later", "fate"), [(60, Fate.OPEN), (61, Fate.LAPSED)])
async def test_a_payment_has_lapsed_only_past_the_margin(rig, context, later, fate):
    payment = await signed(context)
    answer(rig, "eth_getBlockByNumber", {"number": "0x1", "timestamp": hex(payment.valid_before + later)})
    answer(rig, "eth_call", "0x0")
    assert (await payment.fate(context)).fate is fate


@pytest.mark.parametrize("name", [None, "US\nDC"])
async def test_a_signing_domain_must_be_plain_text(context, name):
    assert "signing domain" in (await refusal(signed(context, extra=DOMAIN | {"name": name}))).message


@pytest.mark.parametrize(("info", "kept"), [({"required": True}, {"required": True}), ("nonsense", {})])
async def test_a_payment_identifier_joins_what_the_seller_declared(context, info, kept):
    declared = {"other": 1, "payment-identifier": {"info": info, "schema": 2}}
    sent = x402.decode((await signed(context, challenge={"extensions": declared})).header)["extensions"]
    assert sent["payment-identifier"]["info"].pop("id").startswith("pay_")
    assert sent == {"other": 1, "payment-identifier": {"info": kept, "schema": 2}}


def test_only_an_object_with_offers_is_a_challenge():
    assert x402.decode("WzFd") is None and x402.decode("e30".ljust(x402.MAX_CHALLENGE_CHARS)) == {}
    assert x402.challenge_in(Reply("The seller", 402, {}, b'{"error": "pay"}')) is None
    assert [x402.asks_for_mpp(header) for header in ('Bearer, Payment id="1"', "Bearer")] == [True, False]


def offered(chain, has_node=False, amount=1):
    return SimpleNamespace(is_doubtful=False, has_node=has_node, terms=Terms(chain=chain, amount=amount))


def test_offers_rank_by_money_then_by_node_then_by_the_usual_chain():
    best_first = [
        (offered("polygon", True, amount=9), Decimal(9)),
        (offered("base", True, amount=2), None),
        (offered("polygon", True), None),
        (offered("base"), None),
        (offered("polygon"), None),
        (offered("base", True), Decimal(0)),
    ]
    ranks = [offers._rank(*pair) for pair in best_first]
    assert ranks == sorted(set(ranks))


@pytest.mark.parametrize(("nodes", "taken"), [((False, True), 1), ((True, True), 0), ((False, False), 0)])
def test_a_test_net_is_taken_only_if_it_alone_has_a_node(nodes, taken):
    ways = [offered("base", nodes[0]), offered("base-sepolia", nodes[1])]
    assert offers._without_accidents(ways) == [ways[taken]]


@pytest.mark.parametrize(
    ("quoted", "address", "symbol", "passes"),
    [
        (Quoted(token_address=USDC, symbol="USDC"), USDC.lower(), "other", True),
        (Quoted(token_address=USDC, symbol="USDC"), PAYEE, "USDC", False),
        (Quoted(symbol="USDC"), USDC, "usdc", True),
        (Quoted(symbol="USDC"), USDC, "USDT", False),
        (Quoted(token_address="A" * 32), "a" * 32, None, False),
    ],
)
def test_an_asset_is_compared_by_its_address_if_the_quote_has_one(quoted, address, symbol, passes):
    try:
        quoted.check_route(None, address, symbol, None)
    except PairwardenError as error:
        assert (error.code, passes) == ("PRICE_CHANGED", False)
    else:
        assert passes


def test_terms_show_what_is_known_and_a_test_net():
    assert Terms(chain="base").as_dict() == {"amount": "0", "currency": "USD", "chain": "base"}
    assert Terms(chain="base-sepolia").as_dict()["test_net"] is True


@pytest.mark.parametrize("slow", [True, False])
async def test_a_slow_signer_leaves_the_event_loop_free(context, slow):
    assert (await way.signed("payment", threading.get_ident, slow=slow) != threading.get_ident()) == slow


async def test_a_transfer_that_the_node_holds_is_waited_for_even_unasked(rig, context):
    answer(rig, "eth_getTransactionCount", "0x1")
    assert "has not been mined yet" in (await refusal(SENT.land(context, may_send=False))).message
