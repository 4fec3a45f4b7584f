"""Choosing, signing and tracing a payment on an EVM chain, with a node that says just what a case needs."""

import json
import threading
from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import pytest
from eth_account import Account

from pairwarden.budget.money import find_token
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply
from pairwarden.payments import method, methods, offers, sealing, tracking, x402
from pairwarden.payments.evm import authorization, node, transfer
from pairwarden.payments.evm.fees import Bid
from pairwarden.payments.status import Doubt, PaymentStatus
from pairwarden.payments.terms import Quoted, Terms
from pairwarden_sandbox.chain import USDC
from pairwarden_signing import Cancellation, EvmKey, InvalidMessage
from tests.money.rules.evm import IN_BLOCK, PAYEE, SENT, answer, log
from tests.money.rules.support import NOW, payment, refusal

TO = Quoted(None, "base-sepolia", USDC, payee=PAYEE)
ENTRY = {"scheme": "exact", "network": "eip155:84532", "asset": USDC, "payTo": PAYEE, "amount": "1"}
DOMAIN = {"name": "USDC", "version": "2"}
BLOCK = {"baseFeePerGas": "0xa"}


@pytest.fixture
async def context(rig, context):
    rig.add_chain()
    return context


@pytest.mark.parametrize(
    ("status", "entry", "result"),
    [
        ("0x1", log(), PaymentStatus.SETTLED),
        ("0x0", log(), PaymentStatus.FAILED),
        ("0x1", log(address=PAYEE), PaymentStatus.FAILED),
        ("0x1", log(topics=["0xother", *log()["topics"][1:]]), PaymentStatus.FAILED),
        ("0x1", log(topics=[*log()["topics"][:2], "0xother"]), PaymentStatus.FAILED),
    ],
)
async def test_only_the_tokens_own_event_shows_that_a_transfer_arrived(rig, context, status, entry, result):
    answer(rig, "eth_getTransactionReceipt", IN_BLOCK | {"status": status, "logs": [entry]})
    assert (await SENT.check(context, payment("submitted"))).result is result


@pytest.mark.parametrize(
    ("final", "block_hash", "result"),
    [
        (7, IN_BLOCK["blockHash"], PaymentStatus.FAILED),
        (6, IN_BLOCK["blockHash"], Doubt.NOT_FINAL),
        (7, "0xorphan", Doubt.NOT_FINAL),
    ],
)
async def test_a_failure_counts_only_in_a_final_block_of_the_chain_itself(rig, context, final, block_hash, result):
    answer(rig, "finalized", {"number": hex(final), "timestamp": "0x1"})
    answer(rig, "eth_getTransactionReceipt", IN_BLOCK | {"status": "0x0", "blockHash": block_hash})
    assert (await SENT.check(context, payment("submitted"))).result is result


@pytest.mark.parametrize(("final", "is_final"), [(7, True), (6, False)])
async def test_a_settled_transfer_is_final_with_its_block(rig, context, final, is_final):
    answer(rig, "finalized", {"number": hex(final), "timestamp": "0x1"})
    answer(rig, "eth_getTransactionReceipt", IN_BLOCK | {"status": "0x1", "logs": [log()]})
    assert (await SENT.check(context, payment("settled"))).is_final == is_final


@pytest.mark.parametrize(("head", "result"), [(7, Doubt.UNSENT), (6, Doubt.NO_ANSWER)])
async def test_a_node_that_has_not_reached_a_transfers_block_says_nothing_of_it(rig, context, head, result):
    answer(rig, "eth_getBlockByNumber", {"number": hex(head), "timestamp": "0x1"})
    assert (await SENT.check(context, payment("settled", block=7))).result is result


@pytest.mark.parametrize(
    ("market", "waiting", "bid"),
    [
        (Bid(10, 1), Bid(100, 8), Bid(126, 11)),
        (Bid(200, 20), Bid(100, 8), Bid(200, 20)),
        (Bid(10, None), Bid(100, None), Bid(126, None)),
        (Bid(10, 1), Bid(100, None), Bid(126, 126)),
    ],
)
def test_a_cancellation_bids_a_quarter_more_and_never_less_than_the_market(market, waiting, bid):
    assert market.outbidding(waiting) == bid


@pytest.mark.parametrize("tip", [None, 3])
def test_a_bid_is_read_back_from_signed_bytes(tip):
    key = EvmKey.generate()
    raw = key.sign_cancellation(Cancellation(1, key.address, 5, 21_000, 9, tip)).raw
    assert Bid.of_signed(raw) == Bid(9, tip) and Account.recover_transaction(raw) == key.address
    with pytest.raises(InvalidMessage, match="own address"):
        key.sign_cancellation(Cancellation(1, PAYEE, 5, 21_000, 9, tip))


@pytest.mark.parametrize(("code", "is_contract"), [("0x", False), ("0x6080", True), ("0xef0100" + "ab" * 20, False)])
async def test_a_wallet_that_borrows_code_is_no_contract(rig, context, code, is_contract):
    answer(rig, "eth_getCode", code)
    assert await transfer.EvmTransfer(context, "wallet", TO, Decimal(1)).pays_a_contract() == is_contract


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
    await methods.check_route(context, "wallet", Quoted(Decimal(1000), "base-sepolia", symbol="USDC"))
    error = await refusal(methods.check_route(context, "wallet", Quoted(None, "base", symbol="USDC")))
    assert "under [chains.base]" in error.next_step and "chain_id = 999" in node.no_node(999).next_step
    assert await methods.payer_on(context, "base") == (await context.keys.evm("wallet")).address


async def signed(context, lead=0, challenge=None, **entry):
    offer = x402.Offer(challenge or {}, ENTRY | {"extra": DOMAIN} | entry, lead)
    return await authorization.EvmX402(replace(context, clock=lambda: NOW), offer, Quoted()).sign()


@pytest.mark.parametrize(("asked", "lead", "seconds"), [(None, 0, 600), (45, 0, 45), (45, -5, 45), (45, 9, 54)])
async def test_a_payment_is_valid_from_the_start_until_the_sellers_time_is_up(context, asked, lead, seconds):
    payment = await signed(context, lead, maxTimeoutSeconds=asked)
    assert payment.valid_before == NOW + seconds
    assert x402.decode(payment.header)["payload"]["authorization"]["validAfter"] == "0"


async def test_an_offer_chosen_with_no_word_of_the_sellers_clock_is_signed_by_ours(context):
    challenge, context = {"accepts": [ENTRY | {"extra": DOMAIN}]}, replace(context, clock=lambda: NOW)
    for chosen in (await offers.choose(context, challenge, Quoted()), *offers.payable(context, challenge, Quoted())):
        assert (await chosen.sign()).valid_before == NOW + 600


@pytest.mark.parametrize(
    ("ours", "lead", "seconds", "expires"),
    [
        (0, None, 0, 0),
        (59, None, 0, 0),
        (600, None, -600, 0),
        (-600, None, 600, 600),
        (600, -600, -600, 0),
        (600, -9, -9, 0),
    ],
)
async def test_where_the_seller_has_no_clock_the_chains_is_used(rig, context, ours, lead, seconds, expires):
    answer(rig, "eth_getBlockByNumber", {"number": "0x1", "timestamp": hex(NOW - ours)})
    made = await signed(context, lead)
    assert (made.valid_before, made.describe(payment("submitted")).expires_at) == (
        NOW + 600 + seconds,
        NOW + 600 + expires,
    )


@pytest.mark.parametrize(
    ("head", "final", "used_at", "result"),
    [
        (60, 60, None, Doubt.UNUSED),
        (61, 60, None, Doubt.NOT_FINAL),
        (61, 61, None, PaymentStatus.EXPIRED),
        (61, 62, None, PaymentStatus.EXPIRED),
        (61, 62, 62, PaymentStatus.SETTLED),
    ],
)
async def test_a_payment_has_expired_only_past_the_margin_in_a_final_block(rig, context, head, final, used_at, result):
    made = await signed(context)
    answer(rig, "finalized", {"number": hex(final), "timestamp": hex(made.valid_before + final)})
    answer(rig, "eth_getBlockByNumber", {"number": hex(head), "timestamp": hex(made.valid_before + head)})
    answer(rig, hex(used_at or 0), "0x1")
    answer(rig, "eth_call", "0x0")
    assert (await made.check(context, payment("submitted"))).result is result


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


def offered(chain, has_node=False, amount=1, is_upfront=False):
    terms = Terms(chain=chain, amount=amount)
    return SimpleNamespace(is_doubtful=False, is_upfront=is_upfront, has_node=has_node, terms=terms)


def test_offers_rank_by_money_then_by_node_then_by_the_usual_chain():
    best_first = [
        (offered("polygon", True, amount=9), Decimal(9)),
        (offered("polygon", True, is_upfront=True), Decimal(9)),
        (offered("base", True, amount=2), None),
        (offered("base", True, is_upfront=True), None),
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
    assert (await method.signed("payment", threading.get_ident, slow=slow) != threading.get_ident()) == slow


@pytest.mark.parametrize(
    ("chains", "sellers", "lead"),
    [(60, None, 0), (61, None, 61), (0, 901, 900), (100, 9999, 1000), (30, -9, 0), (None, -9, -9), (None, 9999, 900)],
)
async def test_a_sellers_clock_is_believed_only_as_far_as_the_chains_allows(rig, context, chains, sellers, lead):
    answer(rig, "eth_getBlockByNumber", None if chains is None else {"number": "0x1", "timestamp": hex(NOW + chains)})
    assert (await signed(context, sellers)).clock_lead == lead


async def test_a_sellers_clock_within_a_quarter_of_an_hour_costs_no_request(rig, context):
    assert (await signed(context, 900)).clock_lead == 900 and not rig.control.count("POST", "^/rpc$")


@pytest.mark.parametrize(("past", "is_final"), [(60, False), (61, True)])
async def test_a_used_authorization_is_looked_for_over_its_longest_life_and_is_final_after_it(
    rig, context, monkeypatch, past, is_final
):
    async def use_of_authorization(*asked):
        return asked[-1]

    made = await signed(context)
    monkeypatch.setattr(authorization.tracing, "use_of_authorization", use_of_authorization)
    answer(rig, "eth_getBlockByNumber", {"number": "0x1", "timestamp": hex(made.valid_before + past)})
    answer(rig, "eth_call", "0x1")
    found = await made.check(context, payment("submitted"))
    assert (found.transaction, found.is_final) == ((NOW - 900, NOW + 660), is_final)


@pytest.mark.parametrize(("network", "result"), [(84532, Doubt.UNUSED), (8453, Doubt.NO_NODE)])
async def test_a_payment_is_traced_only_on_a_chain_that_has_a_node(rig, context, network, result):
    made = replace(await signed(context), chain_id=network)
    sealed = await sealing.seal(context, "buy_1", made)
    assert (await tracking.check(context, payment("submitted", sealed=sealed))).result is result


@pytest.mark.parametrize(("version", "header"), [(1, "X-PAYMENT"), (2, "PAYMENT-SIGNATURE")])
async def test_each_version_of_x402_has_its_header(context, version, header):
    assert (await signed(context, challenge={"x402Version": version})).present().name == header


def test_a_seller_is_shown_the_transaction_that_paid_it():
    proofs = [SENT.present(payment("settled", transaction=mined)).transaction for mined in ("0xsped-up", None)]
    assert proofs == ["0xsped-up", SENT.hash]


@pytest.mark.parametrize(
    "entries", [None, {"scheme": "exact"}, ["text"], [ENTRY | {"extra": DOMAIN, "scheme": "upto"}]]
)
async def test_only_a_list_of_exact_offers_is_payable(context, entries):
    assert (await refusal(offers.choose(context, {"accepts": entries}, Quoted()))).code == "UNSUPPORTED_PAYMENT"


@pytest.mark.parametrize(("places", "asked"), [(1, 0), (2, 2)])
async def test_balances_are_compared_only_where_there_is_a_choice(context, monkeypatch, places, asked):
    looked_at = []

    async def funds(offer):
        looked_at.append(offer)

    monkeypatch.setattr(authorization.EvmX402, "funds", funds)
    entries = [
        ENTRY | {"network": chain, "asset": find_token(context.settings, chain, None, "USDC").address, "extra": DOMAIN}
        for chain in ("eip155:8453", "eip155:137")[:places]
    ]
    await offers.choose(context, {"accepts": entries}, Quoted())
    assert len(looked_at) == asked


async def test_a_quote_with_no_amount_needs_no_balance_yet(rig, context):
    answer(rig, "eth_call", "0x0")
    await methods.check_route(context, "x402", TO)
    error = await refusal(methods.check_route(context, "x402", replace(TO, amount=Decimal(1))))
    assert error.code == "INSUFFICIENT_FUNDS"


@pytest.mark.parametrize(("market", "is_signed_again"), [(9, False), (10, True)])
async def test_a_cancellation_is_outbid_only_once_the_market_asks_more(rig, context, market, is_signed_again):
    wallet = await context.keys.evm("wallet")
    raw = wallet.sign_cancellation(Cancellation(84532, wallet.address, 0, 21_000, 9, None)).raw
    answer(rig, "eth_getBlockByNumber", {})
    answer(rig, "eth_gasPrice", hex(market))
    again = await replace(SENT, payer=wallet.address, raw=raw, base_units=0).sign_cancellation(context)
    assert (again is not None) == is_signed_again


@pytest.mark.parametrize(("base_units", "moved"), [(2, 1), (0, 0)], ids=["a token with a fee", "a cancellation"])
async def test_our_own_transaction_settles_whatever_amount_arrives(rig, context, base_units, moved):
    answer(rig, "eth_getTransactionReceipt", IN_BLOCK | {"status": "0x1", "logs": [log(data=hex(moved))]})
    found = await replace(SENT, base_units=base_units).check(context, payment("submitted"))
    assert found.result is PaymentStatus.SETTLED


async def test_no_block_is_fetched_with_its_transactions_unasked_and_nonsense_is_no_transaction(rig, context):
    chain = await node.require_chain(context, 84532)
    answer(rig, "eth_getTransactionByHash", "nonsense")
    await chain.block(), await chain.base_fee()
    assert [json.loads(sent["body"])["params"][1] for sent in rig.control.requests("POST", "^/rpc$")[-2:]] == [
        False
    ] * 2
    assert await chain.transaction("0xab") is None
