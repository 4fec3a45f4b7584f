"""Short ways to say what happened at the sandbox market."""

import json

from pairwarden.budget import approvals
from pairwarden.owner import pairings

SEARCH = {"service_type": "data.location"}

WEB_SEARCH = "agentic-market:lookfar:search:92c9d0a2"  # an estimate of 0.001; asks 0.007, and more by its input
CALCULATOR = "agentic-market:numerist:query:5b1e77f0"  # fixed at 0.01; asks 0.02 for the full format
CHAT = "agentic-market:quillmind:chat:0c41d9be"  # priced by token
SCRAPER = "agentic-market:pagepull:scrape:7d20aa13"  # its contract is stale
ADDRESS_CHECK = "agentic-market:postmark-it:verify:e3f19b64"  # its token is a contract address
LABEL_READER = "agentic-market:glyphread:read:a90c55d1"  # says that no payment is required, on rail x402
WAREHOUSE = "pay-sh:tabularium:query:41be02c7"  # x402 on Solana
TRANSLATION = "pay-sh:polyglot:translate:b7706e58"  # the same, with no price
IMAGERY = "skyframe:imagery:external"  # an external rail with only a walletAddress
HANDOFF = "oraclade:feeds:handoff"  # with no amount
DIRECTIONS = "wayfinder:directions:local"  # needs setting up
BLOBS = "walrus:blobs:native"
DEVICES = DOOR_CONTROL, SENSORS = "onem2m:depot:control:native", "onem2m:depot:access:native"  # private

# The operation, and an input that the seller accepts.
RESOLD = {
    WEB_SEARCH: ("search", {"query": "loading bays"}),
    CALCULATOR: ("query", {"sum": "19+23", "format": "full"}),
    CHAT: ("chat", {"model": "quill-2", "prompt": "Name a depot"}),
    SCRAPER: ("scrape", {"url": "https://pages.example/depots"}),
    ADDRESS_CHECK: ("verify", {"address": "1 Depot Road"}),
    LABEL_READER: ("read-label", {"photo": "https://photos.example/1.png"}),
    WAREHOUSE: ("run-query", {"sql": "SELECT 1"}),
    TRANSLATION: ("translate", {"text": "Guten Tag"}),
    IMAGERY: ("capture", {"site": "Depot 1"}),
    HANDOFF: ("request-feed", {"topic": "diesel prices"}),
    DIRECTIONS: ("get-directions", {"destination": "Depot 2"}),
    BLOBS: ("store-blob", {"content": "12 deliveries"}),
}


def rotations(rig):
    return rig.control.count("POST", "/sessions$")


def live_pairing(rig):
    (pairing,) = [found for found in rig.control.pairings() if found["status"] != "revoked"]
    return pairing


def someone_else_edits(rig, **changes):
    rig.control.edit_pairing(live_pairing(rig)["id"], **changes)


async def owner_approves(rig, error):
    async with rig.runtime() as runtime:
        approval_id = error["details"]["approval_id"]
        await runtime.store.write(lambda tx: approvals.decide(tx, approval_id, approve=True, by="test"))


async def owner_does(rig, command, *arguments):
    """One of `pairwarden.owner.pairings`, on the only pairing."""
    async with rig.runtime() as runtime:
        return await command(runtime, await pairings.choose(runtime, None), *arguments)


def by_id(service_id, **arguments):
    """The arguments of a `place_order` with no search."""
    operation, given = RESOLD[service_id]
    return {"service_id": service_id, "operation": operation, "input": given, **arguments}


async def quote_for(model, service_id):
    kind = "storage.object" if service_id == BLOBS else "machine.commerce"
    found = await model.ok("search_market", service_type=kind, max_results=25)
    return next(quote for quote in found["quotes"] if quote["service_id"] == service_id)


async def by_quote(model, service_id, **arguments):
    """The arguments of a `place_order` under a fresh quote."""
    return {"quote_id": (await quote_for(model, service_id))["quote_id"], "input": RESOLD[service_id][1], **arguments}


def bodies(rig, path):
    return [json.loads(request["body"]) for request in rig.control.requests("POST", path)]


def statuses(rig):
    return [order["status"] for order in rig.control.orders()]


def amounts_paid(rig):
    return [payment["amount"] for payment in rig.control.payments()]
