"""Finding a transaction by its nonce or its authorization, and what proves a refund."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from pairwarden.budget.money import find_token
from pairwarden.payments import records, sealing, tracking
from pairwarden.payments.errors import Unproven
from pairwarden.payments.evm import node, refunds, tracing
from pairwarden.payments.evm.node import Block
from pairwarden.payments.payment import MethodName, Purpose
from pairwarden.payments.status import Doubt, PaymentStatus
from tests.money.rules.evm import IN_BLOCK, PAYEE, SENT, answer, log
from tests.money.rules.support import NOW, at, payment, refusal

OTHER = "0x" + "cd" * 32
TAKER = {"hash": OTHER, "from": PAYEE.lower(), "nonce": "0x0", "blockNumber": "0x7"}


@pytest.fixture
async def context(rig, context):
    rig.add_chain()
    return context


@pytest.mark.parametrize("head", range(12))
async def test_the_block_of_a_nonce_is_found_without_asking_for_much_older_state(head):
    for mined in range(head + 1):

        async def nonce_at(payer, block, mined=mined):
            assert max(0, 2 * mined - head - 1) <= block < head
            return 4 if block >= mined else 3

        assert await tracing._block_of_nonce(SimpleNamespace(nonce_at=nonce_at), PAYEE, 3, head) == mined


@pytest.mark.parametrize(
    ("listed", "found"),
    [
        (["0xhash", TAKER], OTHER),
        ([TAKER | {"nonce": "0x1"}], None),
        ([TAKER | {"from": "0xstranger"}], None),
        ([TAKER | {"blockNumber": None}], None),
        (None, None),
    ],
)
async def test_a_nonce_is_taken_only_by_a_mined_transaction_of_that_wallet(rig, context, listed, found):
    answer(rig, "eth_getBlockByNumber", {"number": "0x0", "timestamp": "0x1", "transactions": listed})
    assert await tracing.taker_of_nonce(await node.require_chain(context, 84532), PAYEE, 0, 0, []) == found


@pytest.mark.parametrize(
    ("head", "block_seconds", "ages", "spans"),
    [
        (5000, 2, (2000, 1000), [(4000, 4499), (4500, 4500)]),
        (5000, 2, (2000, 1002), [(4000, 4499)]),
        (5000, 2, (20, -100), [(4990, 5000)]),
        (5000, 0.001, (0.1, 0), [(4900, 5000)]),
        (5000, 0, (0.1, 0), [(4900, 5000)]),
        (10, 2, (100, 0), [(0, 10)]),
        (10, 2, (10, 0), [(5, 10)]),
        (9000, 1, (9000, 0), [(start, start + 499) for start in range(0, 8000, 500)]),
    ],
)
async def test_the_log_is_searched_only_in_the_blocks_of_an_authorizations_life(head, block_seconds, ages, spans):
    searched, now = [], head * block_seconds

    async def block(number):
        assert number in (0, head - 1000)
        return Block(number, number * block_seconds, None, [])

    async def call(method, wanted):
        searched.append((int(wanted["fromBlock"], 16), int(wanted["toBlock"], 16)))
        return []

    chain, life = SimpleNamespace(block=block, call=call), tuple(now - age for age in ages)
    assert await tracing.use_of_authorization(chain, "0x", PAYEE, "0x", Block(head, now, None, []), life) is None
    assert searched == spans


def taken_by_another(rig, moved):
    """The transfer's nonce is used in block 7, which is final, by a transaction that moved so many base units."""
    answer(rig, SENT.hash, None)
    answer(rig, "eth_getTransactionCount", "0x1")
    answer(rig, "eth_getBlockByNumber", {"number": "0x7", "timestamp": "0x1", "hash": IN_BLOCK["blockHash"]})
    answer(rig, "eth_getTransactionByHash", TAKER)
    answer(rig, "eth_getTransactionReceipt", IN_BLOCK | {"status": "0x1", "logs": [log(data=hex(moved))]})


@pytest.mark.parametrize(
    ("ours", "moved", "result"),
    [(1, 1, PaymentStatus.SETTLED), (1, 2, PaymentStatus.REPLACED), (0, 0, PaymentStatus.REPLACED)],
)
async def test_another_transaction_pays_in_its_place_only_with_the_very_same_amount(rig, context, ours, moved, result):
    taken_by_another(rig, moved)
    found = await replace(SENT, base_units=ours).check(context, payment("submitted", replaced_by=OTHER))
    assert (found.result, found.replaced_by, found.block) == (result, OTHER, 7)


@pytest.mark.parametrize(("cancelled_by", "result"), [(OTHER, "cancelled"), ("0xef", "replaced")])
async def test_a_transfer_is_cancelled_only_by_a_transaction_of_ours(rig, context, cancelled_by, result):
    taken_by_another(rig, 0)
    ours = payment("submitted", id="pay_2", purpose=Purpose.CANCELLATION, subject="pay_1", transaction=cancelled_by)
    await at(context, NOW, lambda tx: records.add(tx, ours))
    sealed = await sealing.seal(context, "buy_1", SENT)
    found = await tracking.check(
        context, payment("submitted", MethodName.EVM_TRANSFER, sealed=sealed, replaced_by=OTHER)
    )
    assert (found.result, found.transaction) == (result, SENT.hash)


@pytest.mark.parametrize(("at_final", "result"), [("0x1", Doubt.NO_PROOF), ("0x0", Doubt.NO_ANSWER)])
async def test_a_used_nonce_with_no_taker_is_past_proof_only_once_that_is_final(rig, context, at_final, result):
    answer(rig, "finalized", {"number": "0x3", "timestamp": "0x1"})
    answer(rig, "eth_getBlockByNumber", {"number": "0x7", "timestamp": "0x1"})
    answer(rig, "0x3", at_final)
    answer(rig, "eth_getTransactionCount", "0x1")
    assert (await SENT.check(context, payment("submitted"))).result is result


async def test_a_node_that_has_only_the_first_block_may_still_lack_a_transfer(rig, context):
    answer(rig, "eth_getBlockByNumber", {"number": "0x0", "timestamp": "0x1"})
    assert (await SENT.check(context, payment("submitted"))).result is Doubt.UNSENT


@pytest.mark.parametrize(
    ("transaction", "receipt", "mined_at", "shown"),
    [
        (OTHER, {"status": "0x1"}, NOW, 2),
        (OTHER, {"status": "0x1"}, NOW - 1, "older than"),
        (OTHER, {"status": "0x0"}, NOW, "failed"),
        (OTHER, "nonsense", NOW, "not on base-sepolia"),
        ("0xcd", {"status": "0x1"}, NOW, "64 hexadecimal digits"),
    ],
)
async def test_a_refund_is_what_a_later_transaction_brought_to_the_wallet(
    rig, context, transaction, receipt, mined_at, shown
):
    wallet = (await context.keys.evm("wallet")).address
    to_us = log(topics=[*log()["topics"][:2], f"0x{node.word(wallet)}"])
    logs = IN_BLOCK | {"logs": [log(), {"topics": []}, to_us, to_us]}
    answer(rig, "eth_getTransactionReceipt", logs | receipt if isinstance(receipt, dict) else receipt)
    answer(rig, "eth_getBlockByNumber", {"number": "0x7", "timestamp": hex(mined_at)})
    token = find_token(context.settings, "base-sepolia", None, "USDC")
    try:
        assert await refunds.verify_refund(context, token, transaction, not_before=NOW, senders=(PAYEE,)) == shown
    except Unproven as error:
        assert str(shown) in str(error)


@pytest.mark.parametrize(("head", "final"), [(100, 36), (10, 0)])
async def test_a_node_with_no_finalized_tag_is_trusted_64_blocks_back(rig, context, head, final):
    answer(rig, "finalized", body={"error": {"message": "invalid block tag"}})
    answer(rig, "latest", {"number": hex(head), "timestamp": "0x1"})
    answer(rig, hex(final), {"number": hex(final), "timestamp": "0x2"})
    found = await (await node.require_chain(context, 84532)).finalized()
    assert (found.number, found.timestamp) == (final, 2)


@pytest.mark.parametrize(
    ("said", "is_final"), [("header not found", False), ("execution reverted", True), (None, True)]
)
async def test_an_error_that_only_says_busy_or_behind_is_no_refusal(rig, context, said, is_final):
    answer(rig, "eth_chainId", body={"error": {"message": said}})
    assert isinstance(await refusal(node.Chain.connect(context, 84532)), node.ServiceRefusal) == is_final


@pytest.mark.parametrize(
    ("chain_id", "body", "fee"),
    [(8453, {"result": "0x9"}, 9), (8453, {"result": "0x"}, 0), (8453, {"error": {}}, 0), (1, {"result": "0x9"}, 0)],
)
async def test_only_an_op_stack_chain_with_its_oracle_adds_a_fee(rig, context, chain_id, body, fee):
    answer(rig, "eth_call", body=body)
    assert await node.Chain(context, chain_id, context.settings.chain(84532)).l1_fee() == fee
