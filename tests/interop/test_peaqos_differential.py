"""peaq's command line and Pairwarden, side by side over every service of the sandbox.

On the transfer and escrow rails it would pay through public nodes, so only its proofs are compared there.
"""

import hashlib
import json
import re
from urllib.parse import parse_qsl

from pairwarden_sandbox.market.catalogue import BUILT_IN
from tests.support.market import (
    CALCULATOR,
    DIRECTIONS,
    HANDOFF,
    IMAGERY,
    RESOLD,
    SENSORS,
    TRANSLATION,
    WAREHOUSE,
    bodies,
)
from tests.support.owner import awaiting_escrow
from tests.support.peaqos import CliFailed, Peaqos, run_peer
from tests.support.peers import PEERS, python_tool
from tests.support.rig import SERVICES

CREDENTIALS = {"walrus": {"aggregator_url": "https://aggregator.example", "publisher_token": "walrus-secret"}}
PUBLIC_NODE_RAILS = {"wallet", "wdk-usdt-transfer", "escrow", "onchain-escrow"}
INPUTS = {service_id: given for service_id, (_, given) in (SERVICES | RESOLD).items()}

# Every way in which our requests differ from its requests: who sends more, in which request, and why.
DIFFERENCES = {
    ("cli", "GET /market/orders/ID/payment", ""): "A new order has no payment yet, so we do not ask for it.",
    ("ours", "POST /market/orders/ID/confirm", ""): "We also close free orders, since open ones block revoking.",
    ("ours", "GET /market/orders/ID", ""): "Before going on with an unpaid order, we look whether it is still open.",
}
# What the command line does not complete, so that nothing drops out of the comparison unseen.
CLI_FAILS = {
    "svc_compute_cluster": "It is above the pairing's limit.",
    **dict.fromkeys(("svc_parking", IMAGERY, HANDOFF), "It wants the reference of a payment by hand."),
    **dict.fromkeys((WAREHOUSE, TRANSLATION), "It signs x402 only on EVM chains."),
    **dict.fromkeys(("svc_compute_cpu", "svc_compute_gpu"), "Its x402 library signs at most 1 USD."),
    CALCULATOR: "It reads only the first offer, which is on Solana.",
    DIRECTIONS: "The provider is not set up.",
}
# Values that belong to the sender.
OWN_VALUES = ("agentPairingId", "payment", "commandId")


def sent(control):
    """The requests since the last look: for each, its token, query and top-level fields."""
    seen = {}
    for request in control.requests(path="/api/v1/market/"):
        path = re.sub("order_[0-9a-f]+", "ID", request["path"].removeprefix("/api/v1"))
        body = json.loads(request["body"] or "{}", object_hook=lambda fields: fields | mask(fields))
        token = {"pairing token": True} if "x-agent-pairing-token" in request["headers"] else {}
        seen[f"{request['method']} {path}"] = dict(parse_qsl(request["query"])) | body | token
    control.clear_requests()
    return seen


def mask(fields):
    own = {name: "own" for name in OWN_VALUES if name in fields}
    if "paymentReference" in fields:  # it ends in a digest of the sender's signature
        digest = hashlib.sha256(fields["payment"]["paymentSignature"].encode()).hexdigest()[:24]
        own["paymentReference"] = fields["paymentReference"].replace(digest, "DIGEST")
    return own


def differences(theirs, ours):
    for who, mine, other in (("cli", theirs, ours), ("ours", ours, theirs)):
        for request, fields in mine.items():
            if request not in other:
                yield who, request, ""
            else:
                yield from ((who, request, name) for name in fields if fields[name] != other[request].get(name))


def comparable(result):
    """Without what is new at each run."""
    return re.sub(r"[a-z]+_[0-9a-f]{16}|\d{4}-\d\d-\d\dT[\d:.]+Z", "", json.dumps(result, sort_keys=True))


async def we_order(model, service_id, operation, given):
    order = {"input": given, "skip_input_check": True}  # as the command line, which checks none
    answer = await model.call("place_order", service_id=service_id, operation=operation, **order)
    if not answer["ok"] and answer["error"]["code"] == "PRICE_CHANGED":
        return await model.call("place_order", quote_id=answer["error"]["details"]["alternatives"][0], **order)
    return answer


async def test_whatever_the_cli_completes_we_complete_with_the_same_requests(live, tmp_path):
    live.configure(
        market={"provider_credentials": CREDENTIALS}, limits={"daily": "100"}, approvals={"device_actions": False}
    )
    control, found, failed = live.control, set(), {}
    async with live.serve() as model:
        await model.ok("pair")
        with Peaqos(tmp_path, live.url).in_one_process() as peaqos:
            credentials = ("--provider-credentials", peaqos.file("credentials", json.dumps(CREDENTIALS)))
            for service in BUILT_IN.values():
                if PUBLIC_NODE_RAILS & set(service.rails):
                    continue
                operation = next(each for each in service.operations if each.by_order)
                given = INPUTS.get(service.id) if not service.is_device else operation.example
                options = ("--operation", operation.name, *(() if service.is_device else credentials))
                control.clear_requests()
                paid_before = len(control.payments())
                try:
                    theirs = peaqos.order(service.id, given, *options)["execution"]
                except CliFailed as failure:
                    failed[service.id] = str(failure)
                    continue
                their_requests = sent(control)
                ours = await we_order(model, service.id, operation.name, given)
                assert ours["ok"], (service.id, ours)
                if "outcome" in theirs and not service.is_device:  # the CLI respells a device's result
                    assert comparable(ours["result"]) == comparable(theirs["outcome"]["result"]), service.id
                amounts = [payment["amount"] for payment in control.payments()[paid_before:]]
                assert amounts == ([] if service.free else [ours["paid"]["amount"]] * 2), service.id
                found |= set(differences(their_requests, sent(control)))

            for operation in BUILT_IN[SENSORS].operations:
                if operation.by_read:
                    peaqos.read(SENSORS, operation.name, operation.example)
                    their_requests = sent(control)
                    await model.ok(
                        "read_service", service_id=SENSORS, operation=operation.name, input=operation.example
                    )
                    found |= set(differences(their_requests, sent(control)))

    assert found == set(DIFFERENCES)
    assert failed.keys() == CLI_FAILS.keys(), json.dumps(failed, indent=1)


async def test_our_proofs_of_a_transfer_and_of_escrow_are_those_of_the_cli(live, tmp_path):
    live.add_chain()
    async with live.serve() as model:
        await model.ok("pair")
        transferred = (await model.buy("svc_storage"))["order_id"]
        _, escrow = await awaiting_escrow(model)
    live.owner("orders", "pay", escrow["purchase_id"], "--from-wallet", "--yes")

    for order_id, path in ((transferred, "/payment-proof$"), (escrow["order_id"], "/escrow-lock$")):
        [ours] = bodies(live, path)
        run_peer(
            tmp_path, python_tool("python"), PEERS / "peaq_cli_proof.py", live.url, order_id, ours["transactionHash"]
        )
        assert bodies(live, path) == [ours, ours]
