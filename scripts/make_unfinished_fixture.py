"""Wrote tests/fixtures/unfinished-0001: one purchase stopped at each step that format 0001 could store.

It runs only in a checkout of release f50871d, whose code it drives:
`python /path/to/this/script.py /path/to/tests/fixtures/unfinished-0001`. Its keys have only ever held play money.
"""

import json
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import anyio

from pairwarden.purchases import settlement
from pairwarden.purchases.attempt import Attempt
from pairwarden_sandbox import Sandbox
from tests.support.calls import call_of
from tests.support.connections import add_connections
from tests.support.fleet import PASSPHRASE
from tests.support.rig import Rig
from tests.support.virtual_time import Clock, VirtualTimeLoop

ORDER_STEPS = ("start", "creating", "created", "paying", "executing", "delivered", "closing")
TRANSLATE = call_of("shop", "POST /translate")
TOOL = call_of("agentpmt", "geocoder/geocode", {"address": "Alexanderplatz"})
PACK = call_of("agentpmt", "buy_credits", {"credits": 500})
LOST = {"when": "after", "stall": True}

# What is bought, the step after whose write the server stops, and the fault that leads there or stops it instead.
CASES = {
    **{f"x402 order, {step}": ("svc_price_feed", step, None) for step in ORDER_STEPS},
    "x402 order, created unheard": ("svc_price_feed", None, ("/orders$", LOST)),
    "x402 order, executed unheard": ("svc_price_feed", None, ("/execute$", LOST)),
    "x402 order, unknown": ("svc_price_feed", None, ("/execute$", {"code": "PAYMENT_REQUIRED", "status": 402})),
    "transfer, paying": ("svc_storage", "paying", None),
    "transfer, mined": ("svc_storage", None, ("/payment-proof$", {"stall": True})),
    "door, executing": ("svc_door", "executing", None),
    "door, opened unheard": ("svc_door", None, ("/execute$", LOST)),
    "by hand, paying": ("svc_parking", "paying", None),
    "by hand, waiting": ("svc_parking", None, None),
    "by hand, wrong reference": ("svc_charging", None, None),
    **{
        f"call, {step}": (TRANSLATE, step, None) for step in ("start", "sending", "asked to pay", "paying", "delivered")
    },
    "call, refused": (TRANSLATE, None, ("/translate$", {"skip": 1, "status": 422, "body": {}})),
    "credits, sending": (TOOL, "sending", None),
    "credits, answered": (TOOL, "answered", None),
    "credits, in doubt": (TOOL, None, ("/invoke$", {"lose": True})),
    "pack, paying": (PACK, "paying", None),
}


def stop_at_the_chosen_step():
    write, start = Attempt.write, Attempt.__init__

    async def stop_if_there(attempt):
        if attempt.purchase.step == CASES[attempt.purchase.intent.idempotency_key][1]:
            await anyio.sleep_forever()

    async def write_and_stop(attempt, *arguments, **options):
        await write(attempt, *arguments, **options)
        await stop_if_there(attempt)

    def start_or_stop(attempt, context, seller, lease, purchase, on_step):
        start(attempt, context, seller, lease, purchase, on_step)
        if CASES[purchase.intent.idempotency_key][1] == "start":
            attempt.write = lambda *_, **__: anyio.sleep_forever()

    Attempt.write, Attempt.__init__ = write_and_stop, start_or_stop


async def leave_unfinished(folder):
    rig = Rig(folder / "home")
    rig.sandbox.close()
    rig.sandbox = Sandbox(folder / "market", clock=Clock())
    rig.control = rig.sandbox.control
    rig.environ["PAIRWARDEN_PASSPHRASE"] = PASSPHRASE
    rig.configure(limits={"daily": "50"}, keys={"seal": "passphrase"}, approvals={"device_actions": False})
    rig.add_chain()
    add_connections(rig, "shop", "agentpmt")
    calls = {}
    runtime = rig.runtime()
    runtime.resume_purchases, rig.runtime = anyio.sleep_forever, lambda: runtime
    async with rig.serve() as model:
        await model.ok("pair")
        rig.control.agentpmt_gift((await model.ok("get_status"))["addresses"]["wallet"], 100)
        # The transfer that is mined goes first, or it would wait behind the nonce of the one that is not sent.
        for name in sorted(CASES, key=lambda name: name != "transfer, mined"):
            what, _, fault = CASES[name]
            is_order = isinstance(what, str)
            tool, arguments = ("place_order", await model.order(what)) if is_order else ("call_capability", what)
            calls[name] = (tool, arguments | {"idempotency_key": name})
            if fault:
                rig.control.add_fault("POST", fault[0], **fault[1])
            if name == "credits, in doubt":
                rig.control.add_fault("POST", "/invoke$", status=401, body={})
            with anyio.move_on_after(0.4 if fault and fault[1].get("stall") else 3.5):
                answer = await model.call(tool, **calls[name][1])
            if name == "by hand, wrong reference":
                purchases, purchase_id = (await runtime.agent()).purchases, answer["error"]["details"]["purchase_id"]
                await purchases.settle(purchase_id, lambda tx, found: settlement.accept_reference(tx, found, "typo"))
                await model.call(tool, **calls[name][1])
        status = await model.ok("get_status")
    rig.sandbox.close()
    return {"calls": calls, "status": status, "written_at": rig.clock()}


def main():
    stop_at_the_chosen_step()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        known = anyio.run(leave_unfinished, folder, backend_options={"loop_factory": VirtualTimeLoop})
        status = known.pop("status")
        shown = ("purchase_id", "state", "step", "amount", "money")
        known["unfinished"] = [{key: entry[key] for key in shown} for entry in status["unfinished_purchases"]]
        known["limits"] = status["limits"]
        (folder / "known.json").write_text(json.dumps(known, indent=2) + "\n", encoding="utf-8")
        for file in (folder / "home/pairwarden.db", folder / "market/sandbox.sqlite3"):
            with closing(sqlite3.connect(file)) as database:
                database.execute("VACUUM")
        shutil.copytree(folder, sys.argv[1])


if __name__ == "__main__":
    main()
