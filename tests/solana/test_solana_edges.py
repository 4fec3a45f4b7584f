"""Exact boundaries of paying on Solana, and a node that answers oddly."""

import base64
from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import anyio
import pytest

from pairwarden.budget.money import find_solana_token
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.market.wire import Destination
from pairwarden.market.wire.proofs import transfer_proof
from pairwarden.payments import methods, solana_fallback
from pairwarden.payments.method import TransferProof
from pairwarden.payments.solana import refunds, rent, signing, tracing, vetting
from pairwarden.payments.solana.authorization import SolanaX402
from pairwarden.payments.solana.clusters import Cluster, cluster_named
from pairwarden.payments.solana.node import TOKEN_PROGRAM, Node, TokenAccount, known_cluster
from pairwarden.payments.solana.signed import Signed
from pairwarden.payments.solana.transfer import SolanaTransfer
from pairwarden.payments.solana.wire import Account, EpochInfo, HistoryRow, Landed
from pairwarden.payments.status import Doubt, PaymentStatus
from pairwarden.payments.terms import Quoted, Terms
from pairwarden.payments.x402 import Offer
from pairwarden_sandbox.solana import PAYEE
from pairwarden_signing.solana import MAX_MEMO_BYTES
from tests.money.rules.support import refusal
from tests.solana.support import turn_on

DEVNET = Cluster("solana-devnet")
USDC = find_solana_token(DEVNET.name, None, "USDC")
STRANGER = "Stranger11111111111111111111111111111111111"
RENT, LEAST_BALANCE = Decimal("0.00203928"), Decimal("0.00089088")
OUR_BYTES = base64.b64encode(b"\1" * 100).decode()


@pytest.fixture
async def context(rig):
    turn_on(rig)
    async with rig.runtime() as runtime:
        yield (await runtime.agent()).context


@pytest.fixture
async def wallet(context):
    return (await context.keys.solana()).address


def offer(**extra):
    entry = {"network": DEVNET.name, "asset": USDC.address, "payTo": PAYEE, "amount": "1"}
    return Offer({}, entry | {"extra": {"feePayer": STRANGER, **extra}})


def transfer_to(context, owners_wallet=None, payee=PAYEE):
    to = Quoted(None, DEVNET.name, symbol="USDC", payee=payee)
    return SolanaTransfer(context, "wallet", to, Decimal(1), owners_wallet)


def ours(memo="order 7", transaction_id=None):
    return Signed(OUR_BYTES, transaction_id, DEVNET.name, STRANGER, STRANGER, memo, slot=100, last_valid_height=200)


def history_of(*rows, first_slot=0, refuses=None, funded_at=5):
    """A node whose list is these rows, newest first. Only the transaction `ours` has our bytes."""
    rows += (("funding", funded_at, None),) if funded_at and funded_at >= first_slot else ()

    async def history(_, *, up_to_slot, before):
        return [] if before else [HistoryRow(signature=name, slot=slot, memo=memo) for name, slot, memo in rows]

    async def transaction(name, _):
        if name in (refuses or {}):
            raise ServiceRefusal("UPSTREAM_UNAVAILABLE", details={"rpc_code": refuses[name]})
        raw = OUR_BYTES if name == "ours" else base64.b64encode(b"\2" * 100).decode()
        return Landed(transaction=(raw, "base64"), meta={"err": None})

    async def first_slot_kept():
        return first_slot

    return SimpleNamespace(history=history, transaction=transaction, first_slot_kept=first_slot_kept)


LAST_SLOT = 200 + tracing.EXPIRY_MARGIN_BLOCKS + 50  # the chain below has skipped 50 slots
MANY = [(f"other {number}", 150, None) for number in range(tracing.MAX_FETCHED)]


@pytest.mark.parametrize(
    ("signed", "node", "state"),
    [
        (ours(), history_of(("ours", 100, None), first_slot=100), PaymentStatus.SETTLED),
        (ours(), history_of(("ours", LAST_SLOT, "[7] order 7")), PaymentStatus.SETTLED),
        (ours(), history_of(("late", LAST_SLOT + 1, None), refuses={"late": 1}), PaymentStatus.EXPIRED),
        (ours(), history_of(("other", 150, "[7] order 8"), refuses={"other": 1}), PaymentStatus.EXPIRED),
        (ours("Zürich"), history_of(("ours", 150, "[7] Z?rich")), PaymentStatus.SETTLED),
        (ours("a\tb"), history_of(("ours", 150, "[3] a b")), PaymentStatus.SETTLED),
        (ours(transaction_id="ours"), history_of(("ours", 150, None)), PaymentStatus.SETTLED),
        (ours(), history_of(first_slot=100), PaymentStatus.EXPIRED),
        (ours(), history_of(first_slot=101), Doubt.NO_PROOF),
        (ours(), history_of(funded_at=100), PaymentStatus.EXPIRED),
        (ours(), history_of(funded_at=None), Doubt.NO_PROOF),  # the list alone came from a pruned backend
        (ours(), history_of(funded_at=101, first_slot=1), Doubt.NO_PROOF),
        (ours(), history_of(funded_at=None, first_slot=2), PaymentStatus.EXPIRED),
        (ours(), history_of(("new", 160, None), ("ours", 150, None), refuses={"new": -32015}), PaymentStatus.SETTLED),
        (ours(), history_of(("new", 160, None), refuses={"new": -32015}), PaymentStatus.EXPIRED),
        (ours(), history_of(("hidden", 160, None), refuses={"hidden": -32009}), Doubt.NO_PROOF),
        (ours(), history_of(*MANY), PaymentStatus.EXPIRED),
        (ours(), history_of(*MANY, ("one more", 150, None)), Doubt.NO_PROOF),
        (ours(), history_of(*MANY, ("ours", 150, "[7] order 7")), PaymentStatus.SETTLED),
    ],
)
async def test_a_payment_has_expired_only_if_every_slot_that_it_could_land_in_was_searched(signed, node, state):
    assert (await tracing._search(node, signed, EpochInfo(absoluteSlot=1050, blockHeight=1000))).result == state


async def test_a_page_that_ends_in_the_slot_of_the_signing_is_not_the_last():
    node, pages = history_of(), {None: ("other", 100), "other": ("ours", 100), "ours": ("older", 99)}

    async def history(_, *, up_to_slot, before):
        return [HistoryRow(signature=pages[before][0], slot=pages[before][1])]

    node.history = history
    assert (
        await tracing._search(node, ours(), EpochInfo(absoluteSlot=1050, blockHeight=1000))
    ).result == PaymentStatus.SETTLED


@pytest.mark.parametrize(("blocks_later", "state"), [(0, Doubt.UNUSED), (1, PaymentStatus.EXPIRED)])
async def test_a_payment_stays_open_until_the_margin_after_its_last_block(rig, context, blocks_later, state):
    height = 200 + tracing.EXPIRY_MARGIN_BLOCKS + blocks_later
    answer(rig, "getEpochInfo", body={"result": {"absoluteSlot": height, "blockHeight": height}})
    answer(rig, "getSignaturesForAddress", body={"result": []})
    answer(rig, "getFirstAvailableBlock", body={"result": 100})
    assert (await tracing.check(context, ours())).result == state

    rig.control.tune_solana(cluster="mainnet")
    if blocks_later:
        assert (await refusal(tracing.check(context, ours()))).code == "NOT_CONFIGURED"


def answer(rig, method, status=200, **reply):
    rig.control.add_fault("POST", "^/solana$", containing=method, status=status, times=None, **reply)


@pytest.mark.parametrize(
    ("status", "body", "code", "details"),
    [
        (429, {}, "RATE_LIMITED", {}),
        (200, [], "UPSTREAM_UNAVAILABLE", {"http_status": 200}),
        (200, {}, "UPSTREAM_UNAVAILABLE", {"http_status": 200}),
        (500, {"error": {"code": 5}}, "UPSTREAM_UNAVAILABLE", {"http_status": 500}),
        (400, {"error": {"code": 5, "message": "No."}}, "UPSTREAM_UNAVAILABLE", {"rpc_code": 5}),
        (200, {"error": {"code": "five"}}, "UPSTREAM_UNAVAILABLE", {"rpc_code": None}),
        (200, {"result": "another chain"}, "NOT_CONFIGURED", {}),
    ],
)
async def test_a_nodes_odd_answer_is_named(rig, context, status, body, code, details):
    answer(rig, "getGenesisHash", status, body=body)
    error = await refusal(Node.connect(context))
    assert (error.code, {name: error.details.get(name) for name in details}) == (code, details)


async def test_the_node_is_asked_for_its_cluster_once(rig, context):
    for wanted in (None, None, DEVNET):
        await Node.connect(context, wanted)
    assert rig.control.count("POST", "^/solana$") == 1 and known_cluster(context) == DEVNET
    assert cluster_named("solana-testnet") is None

    del rig.config["chains"]
    rig.configure()
    assert known_cluster(context) is None


async def test_a_wallet_that_the_chain_has_never_seen_holds_nothing(rig, context, wallet):
    node = await Node.connect(context)
    assert (await node.holdings(wallet)).sol == Decimal("0.1")

    answer(rig, "getMultipleAccounts", body={"result": {"context": {"slot": 1}, "value": [None, None]}})
    assert vars(await node.holdings(wallet)) == {"sol": 0, "tokens": {"USDC": 0}}


async def test_the_smallest_payment_needs_a_token_account(rig, context, wallet):
    rig.control.close_solana_account(wallet)
    method = SolanaX402(context, offer(), Quoted())

    assert (await refusal(method.preflight())).details["balance"] == "0" and await method.funds() == 0
    await SolanaX402.check_route(context, Quoted(None, DEVNET.name, symbol="USDC"))
    await refusal(SolanaX402.check_route(context, Quoted(Decimal(1), DEVNET.name, symbol="USDC")))


async def test_the_whole_balance_can_be_paid(context):
    await SolanaX402.check_route(context, Quoted(Decimal(100), DEVNET.name, symbol="USDC"))
    await refusal(SolanaX402.check_route(context, Quoted(Decimal("100.000001"), DEVNET.name, symbol="USDC")))


@pytest.mark.parametrize("units", [0, 2**64])
def test_an_amount_that_solana_cannot_carry_is_refused(units):
    assert vetting.Sending(DEVNET, "USDC", PAYEE, 2**64 - 1).base_units
    with pytest.raises(PairwardenError, match="zero, or larger"):
        vetting.Sending(DEVNET, "USDC", PAYEE, units)


@pytest.mark.parametrize("memo", ["m" * (MAX_MEMO_BYTES + 1), "\ud800"], ids=["long", "half a character"])
async def test_a_memo_must_fit(context, memo):
    assert (await SolanaX402(context, offer(memo="m" * MAX_MEMO_BYTES), Quoted()).sign()).memo.startswith("mmm")
    with pytest.raises(PairwardenError, match="memo"):
        SolanaX402(context, offer(memo=memo), Quoted())


async def test_each_payment_with_a_sellers_memo_has_its_own_compute_limit(context):
    node, signer = await Node.connect(context), await context.keys.solana()

    async def drafted(layout):
        return (await signing.draft(context, node, signer, vetting.Sending(DEVNET, "USDC", PAYEE, 1), layout)).transfer

    with_memo, own = signing.Layout(STRANGER, "order 7"), await drafted(signing.Layout())
    first, second = await drafted(with_memo), await drafted(with_memo)
    assert (second.compute_units - first.compute_units) % 10_000 == 1 and first.compute_units >= own.compute_units
    assert (own.compute_units, own.micro_lamports_per_unit, first.micro_lamports_per_unit) == (20_000, 10_000, 1)


@pytest.mark.parametrize(("opens", "fee"), [(False, "0.0000052"), (True, "0.0000058")])
async def test_a_transfer_and_a_withdrawal_need_the_fee_the_rent_and_the_least_balance(
    rig, context, wallet, opens, fee
):
    turn_on(rig, max_gas_fee=fee)
    rig.control.set_solana_balance(wallet, "0", "SOL")
    if opens:
        rig.control.close_solana_account(PAYEE)
    to = Quoted(Decimal(1), DEVNET.name, symbol="USDC", payee=PAYEE)
    for check in (
        SolanaTransfer.check_route(context, to),
        transfer_to(context, await context.keys.solana()).most_fee(),
    ):
        details = (await refusal(check)).details
        assert (Decimal(details["needed"]), details["balance"]) == (Decimal(fee) + opens * RENT + LEAST_BALANCE, "0")
    await SolanaTransfer.check_route(context, Quoted(Decimal(1), DEVNET.name, symbol="USDC"))


async def test_the_agents_caps_do_not_bind_the_owners_own_transfer(rig, context):
    turn_on(rig, max_gas_fee="0", max_daily_rent="0")
    rig.control.close_solana_account(PAYEE)
    assert (await refusal(transfer_to(context).preflight())).code == "GAS_TOO_EXPENSIVE"

    owners = transfer_to(context, await context.keys.solana())
    await owners.preflight()
    assert (await owners.most_fee(), (await owners.sign(None)).rent_lamports) == (RENT + Decimal("0.0000058"), 0)


@pytest.mark.parametrize(("payee", "is_contract"), [(PAYEE, False), (USDC.address, True)])
async def test_an_account_that_a_program_owns_is_a_contract(context, payee, is_contract):
    assert await transfer_to(context, payee=payee).pays_a_contract() == is_contract


@pytest.mark.parametrize(("lamports", "retry"), [(1, "later"), (5, "later"), (6, "after_owner")])
async def test_rent_may_reach_its_cap_and_waiting_is_advised_only_if_it_helps(context, lamports, retry):
    cap = Decimal("5e-9")
    await context.store.write(lambda tx: rent.take(tx, STRANGER, 5, cap, "first"))
    assert (await refusal(context.store.read(lambda tx: rent.check(tx, STRANGER, lamports, cap)))).retry == retry


async def test_only_what_left_the_seller_counts_as_its_refund(rig, context, wallet):
    incoming = rig.control.solana_transfer(PAYEE, wallet, "0.25")
    rig.pass_time(30)

    def received(sender):
        return refunds.verify_refund(context, USDC, incoming, not_before=0, senders=sender and (sender,))

    assert [await received(sender) for sender in (PAYEE, None, STRANGER, wallet)] == [250_000, 250_000, 0, 0]


def test_a_proof_names_another_cluster_as_the_market_did():
    named = Destination(chain="solana:devnet")
    assert transfer_proof(TransferProof("signature", None), Terms(), named, "0x", None)["chain"] == "solana:devnet"


def test_a_token_account_is_read_whatever_its_other_fields_hold():
    def account(data):
        return Account(lamports=1, owner=TOKEN_PROGRAM, data=(data, "base64"))

    content = b"\xff" * 64 + (7).to_bytes(8, "little") + b"\xff" * 36 + b"\x02" + b"\xff" * 56
    assert TokenAccount.read(account(base64.b64encode(content).decode())) == TokenAccount(7, is_frozen=True)
    with pytest.raises(PairwardenError, match="not base64"):
        TokenAccount.read(account("AAAA!"))


@pytest.mark.parametrize(
    ("rail", "chain", "symbol", "amount", "code"),
    [
        ("x402", "base-sepolia", "USDC", "0.5", None),
        ("x402", "base-sepolia", "USDC", "0.500001", "INSUFFICIENT_FUNDS"),
        ("x402", "base-sepolia", "EURC", "0.5", "UNSUPPORTED_PAYMENT"),
        ("wallet", "base-sepolia", "USDC", "0.5", "INSUFFICIENT_FUNDS"),
    ],
)
async def test_only_an_x402_quote_that_lacks_money_may_move_to_solana(
    rig, context, wallet, rail, chain, symbol, amount, code
):
    rig.add_chain()
    rig.control.set_balance(own := (await context.keys.evm("wallet")).address, "0")
    rig.control.set_solana_balance(wallet, "0.5")
    check = solana_fallback.check_route(context, rail, Quoted(Decimal(amount), chain, symbol=symbol, payee=own))
    assert (await check if code is None else (await refusal(check)).code) == code


def test_a_test_net_payment_never_moves_to_mainnet_or_to_another_evm_chain():
    entries = [{"network": name} for name in (DEVNET.name, "solana", "base-sepolia")]
    on_test_net = SimpleNamespace(terms=Terms(chain="base-sepolia"))
    assert [
        entry for entry in [*entries, "junk"] if solana_fallback._is_alike_on_solana(entry, on_test_net)
    ] == entries[:1]


@pytest.mark.parametrize(
    ("networks", "asks"), [(None, False), (["solana"], False), (["base", "peaq"], False), (["base", "solana"], True)]
)
async def test_the_node_is_asked_for_its_cluster_only_when_there_is_a_choice_with_solana(context, networks, asks):
    await methods.identify_nodes(context, networks and [{"network": name} for name in networks])
    assert (known_cluster(context) == DEVNET) == asks


async def test_a_confirmed_transaction_is_found_by_its_id_at_once_while_the_history_lags(rig, context):
    await (sent := await transfer_to(context).sign(None)).broadcast(context)
    await sent.broadcast(context)  # which the node refuses as a repeat
    answer(rig, "getSignaturesForAddress", body={"result": []})
    with anyio.fail_after(1):
        by_our_id = await tracing.check(context, sent)
        by_the_sellers = await tracing.check(context, replace(sent, transaction_id=None), sent.transaction_id)
    assert by_our_id.result == by_the_sellers.result == PaymentStatus.SETTLED
