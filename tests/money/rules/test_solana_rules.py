"""Asking a Solana node, tracing a payment and the cap on rent, with a node that says just what a case needs."""

import base64
import json
from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import anyio
import pytest

from pairwarden.errors import PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.http import Reply
from pairwarden.payments import methods, solana_fallback
from pairwarden.payments.solana import rent, tracing
from pairwarden.payments.solana.clusters import Cluster
from pairwarden.payments.solana.node import Node
from pairwarden.payments.solana.signed import Signed
from pairwarden.payments.solana.vetting import Sending, check_accounts
from pairwarden.payments.solana.wire import HistoryRow, Landed, SignatureStatus
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck
from pairwarden.payments.terms import Terms
from pairwarden_sandbox.solana import PAYEE
from tests.money.rules.support import DAY, NOW, at, refusal
from tests.solana.support import turn_on

pytestmark = pytest.mark.usefixtures("rig")  # for its virtual time

RAW = base64.b64encode(b"x" * 99).decode()
ID = "5" * 88
SETTLED, FAILED = PaymentStatus.SETTLED, PaymentStatus.FAILED


def node_answering(*replies):
    """Each reply is a status, headers and a body. The last one stays."""
    requests = []

    async def send(name, method, url, body):
        status, headers, answer = replies[min(len(requests), len(replies) - 1)]
        requests.append((anyio.current_time(), body["params"]))
        return Reply(name, status, headers, json.dumps(answer).encode())

    return Node(SimpleNamespace(send=send), SimpleNamespace(rpc_url="")), requests


@pytest.mark.parametrize(
    ("status", "body", "kind", "details"),
    [
        (200, {"error": {"code": -32016}}, ReplyLost, {"rpc_code": -32016}),
        (499, {"error": {"code": -32000}}, ServiceRefusal, {"rpc_code": -32000}),
        (200, {"error": {"code": "text"}}, ServiceRefusal, {}),
        (500, {"error": {"code": -32000}}, ReplyLost, {"http_status": 500}),
        (500, {"result": 1}, ReplyLost, {"http_status": 500}),
        (200, [], ReplyLost, {"http_status": 200}),
    ],
)
async def test_a_node_that_is_behind_or_broken_has_refused_nothing(status, body, kind, details):
    error = await refusal(node_answering((status, {}, body))[0].first_slot_kept())
    assert isinstance(error, kind) and not isinstance(error, ReplyLost if kind is ServiceRefusal else ServiceRefusal)
    assert {key: error.details[key] for key in ("rpc_code", "http_status") if error.details.get(key)} == details


@pytest.mark.parametrize(("retry_after", "is_waited_for"), [("10", True), ("11", False)])
async def test_a_rate_limit_of_up_to_ten_seconds_is_waited_out(retry_after, is_waited_for):
    node, requests = node_answering((429, {"retry-after": retry_after}, {}))
    assert (await refusal(node.first_slot_kept())).code == "RATE_LIMITED"
    assert (requests[-1][0] - requests[0][0] >= 10) == is_waited_for


async def test_a_status_is_searched_for_in_the_whole_history():
    node, requests = node_answering((200, {}, {"result": {"context": {"slot": 1}, "value": [None]}}))
    assert await node.status(ID) is None and requests[0][1][1] == {"searchTransactionHistory": True}


def signed(transaction_id=None):
    return Signed(RAW, transaction_id, "solana-devnet", "payer", "account", "ours", 100, 200)


@pytest.mark.parametrize(
    ("reached", "wanted", "error", "result"),
    [
        ("confirmed", "confirmed", None, SETTLED),
        ("finalized", "confirmed", {}, FAILED),
        ("confirmed", "finalized", {}, None),
        ("processed", "confirmed", None, None),
        (None, "confirmed", None, None),
    ],
)
async def test_our_own_transaction_counts_only_at_the_wanted_commitment(reached, wanted, error, result):
    async def status(_):
        return reached and SignatureStatus(err=error, confirmationStatus=reached)

    found = await tracing.look_up(SimpleNamespace(status=status), signed(ID), ID, wanted)
    assert (found and found.result) == result


@pytest.mark.parametrize(
    ("earlier", "slot", "memo", "is_found"),
    [
        (0, 100, "ours", True),
        (0, 99, "ours", False),
        (0, 100, "theirs", False),
        (4, 100, None, True),
        (5, 100, None, False),
    ],
)
async def test_the_quick_look_fetches_only_a_few_rows_that_may_be_ours(earlier, slot, memo, is_found):
    async def latest_rows(_):
        return [HistoryRow(signature="6" * 88, slot=101)] * earlier + [HistoryRow(signature=ID, slot=slot, memo=memo)]

    async def transaction(transaction_id, _):
        return Landed(transaction=(RAW, "base64"), meta={"err": None}) if transaction_id == ID else None

    found = await tracing._among_latest(SimpleNamespace(latest_rows=latest_rows, transaction=transaction), signed())
    assert (found is not None) == is_found


async def test_a_failure_is_given_twenty_seconds_to_become_final():
    began, node = anyio.current_time(), SimpleNamespace(status=lambda _: anyio.sleep(0))
    assert await tracing._once_finalized(node, signed(ID), ID) is None
    assert anyio.current_time() - began == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize(
    ("later", "purchase_id", "lamports", "retry"),
    [
        (DAY - 1, "buy_2", 4, None),
        (DAY - 1, "buy_2", 5, "later"),
        (DAY - 1, "buy_2", 10, "later"),
        (DAY - 1, "buy_1", 10, None),
        (DAY, "buy_2", 10, None),
        (DAY, "buy_2", 11, "after_owner"),
    ],
)
async def test_rent_counts_for_a_day_and_once_for_each_purchase(context, later, purchase_id, lamports, retry):
    cap = Decimal("10e-9")
    await at(context, NOW, lambda tx: rent.take(tx, "payer", 6, cap, "buy_1"))
    try:
        await at(context, NOW + later, lambda tx: rent.take(tx, "payer", lamports, cap, purchase_id))
    except PairwardenError as error:
        assert error.retry == retry
    else:
        assert retry is None


@pytest.mark.parametrize(
    ("own_id", "shown", "looks", "result"),
    [
        (None, [SETTLED], ["confirmed"], SETTLED),
        (None, [None, SETTLED], ["confirmed", "latest"], SETTLED),
        (ID, [None], ["confirmed"], Doubt.UNSENT),
        (ID, [FAILED, FAILED], ["confirmed", "finalized"], FAILED),
    ],
)
async def test_a_payment_is_searched_for_only_if_its_id_is_unknown_and_a_failure_must_be_final(
    context, monkeypatch, own_id, shown, looks, result
):
    looked = []

    async def look(node, signed, transaction_id=None, commitment="latest"):
        looked.append(commitment)
        return (seen := shown[len(looked) - 1]) and StatusCheck(seen, ID)

    async def connect(*_):
        return node_answering((200, {}, {"result": {"absoluteSlot": 1, "blockHeight": 1}}))[0]

    for name in ("look_up", "_among_latest"):
        monkeypatch.setattr(tracing, name, look)
    monkeypatch.setattr(Node, "connect", connect)
    assert ((await tracing.check(context, signed(own_id))).result, looked) == (result, looks)


async def test_the_nodes_cluster_is_asked_once_and_again_before_a_refusal(rig, context):
    turn_on(rig)
    cluster = (await Node.connect(context)).cluster
    await Node.connect(context, cluster)
    assert rig.control.count("POST", "^/solana$") == 1
    assert (await refusal(Node.connect(context, Cluster("other")))).code == "NOT_CONFIGURED"
    assert rig.control.count("POST", "^/solana$") == 2


async def test_a_wallet_may_send_its_very_last_token(rig, context):
    turn_on(rig)
    node, payer = await Node.connect(context), await methods.payer_on(context, "solana")
    everything = Sending(node.cluster, "USDC", PAYEE, 100_000_000)
    assert (await check_accounts(node, payer, everything)).base_units == everything.base_units
    more = replace(everything, base_units=everything.base_units + 1)
    assert (await refusal(check_accounts(node, payer, more))).code == "INSUFFICIENT_FUNDS"


async def test_a_purchase_moves_to_solana_only_from_a_chain_that_lacks_the_money(rig, context):
    turn_on(rig)

    async def preflight():
        raise PairwardenError("INSUFFICIENT_FUNDS")

    on_evm, on_solana = (SimpleNamespace(terms=Terms(chain=chain), preflight=preflight) for chain in ("base", "solana"))
    assert await solana_fallback.if_unfunded(context, on_solana, {"accepts": []}, 0) is on_solana
    assert (
        await refusal(solana_fallback.if_unfunded(context, on_evm, {"accepts": []}, 0))
    ).code == "INSUFFICIENT_FUNDS"
