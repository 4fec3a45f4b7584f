"""Writes tests/fixtures/state-FORMAT: `python -m scripts.make_state_fixture`.

Run it once for each new stored format, and never again for one that has been released: every later version
must open the folder as it is. Its keys are made here and have only ever held play money.
"""

import base64
import json
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import anyio

from pairwarden.budget import approvals
from pairwarden.store.schema import FORMAT
from pairwarden_sandbox import Sandbox
from pairwarden_sandbox.services.studio.goods import png
from tests.support.calls import call_of
from tests.support.connections import add_connections
from tests.support.fleet import PASSPHRASE, serving
from tests.support.rig import Rig
from tests.support.saved_state import FIXTURES
from tests.support.virtual_time import Clock, VirtualTimeLoop


async def live_a_little(folder):
    """Leaves something in every state that a purchase and an approval can be in. Returns what a test must find."""
    rig = Rig(folder / "home")
    rig.sandbox.close()
    rig.sandbox = Sandbox(folder / "market", clock=Clock())
    rig.control = rig.sandbox.control
    rig.environ["PAIRWARDEN_PASSPHRASE"] = PASSPHRASE
    rig.configure(limits={"daily": "20", "approval_above": "3"}, keys={"seal": "passphrase"})
    rig.add_chain()
    add_connections(rig, "weather", "studio")
    known = {}

    async with serving(rig.runtime()) as fleet:
        known["agent_token"] = await fleet.add("van", daily="2")
        async with fleet.model(known["agent_token"]) as van:
            await van.ok("pair")
            await van.buy("svc_price_feed_pro")
            known["agent_addresses"] = (await van.ok("get_status"))["addresses"]

    async with rig.serve() as model, rig.runtime() as owner:
        known["pairing_id"] = (await model.ok("pair"))["pairing_id"]
        await model.ok("connect", connection="weather")
        known["paid_call"] = await model.order("svc_price_feed", idempotency_key="saved")
        known["paid_result"] = (await model.ok("place_order", **known["paid_call"]))["result"]
        known["file_call"] = call_of("studio", "GET /image", idempotency_key="picture")
        known["file_sha256"] = (await model.ok("call_capability", **known["file_call"]))["file"]["sha256"]
        await model.ok("call_capability", **call_of("studio", "GET /rate"))  # kept as the seller wrote it
        await model.ok("call_capability", **call_of("studio", "POST /transcripts"))  # fetched with a sign-in
        rig.control.set_service("svc_geocode", result={"map": base64.b64encode(png(32)).decode()})
        await model.buy("svc_geocode")  # with a file inside its JSON
        await model.buy("svc_storage")  # by transfer, which takes a nonce
        await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **await model.order("svc_parking"))
        door = await model.refused("APPROVAL_REQUIRED", "place_order", **await model.order("svc_door"))
        known["waiting_approval"] = door["details"]["approval_id"]
        known["approved_call"] = await model.order("svc_compute_gpu")
        asked = (await model.refused("APPROVAL_REQUIRED", "place_order", **known["approved_call"]))["details"]
        await owner.store.write(lambda tx: approvals.decide(tx, asked["approval_id"], approve=True, by="command line"))
        rig.control.add_fault("POST", "/execute$", stall=True)
        known["unfinished_order"] = (await model.buy("svc_compute_cpu"))["order_id"]
        status = await model.ok("get_status")
        known |= {"addresses": status["addresses"], "limits": status["limits"], "written_at": rig.clock()}
    rig.sandbox.close()
    return known


def main():
    target = FIXTURES / f"state-{FORMAT}"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        known = anyio.run(live_a_little, folder, backend_options={"loop_factory": VirtualTimeLoop})
        (folder / "known.json").write_text(json.dumps(known, indent=2) + "\n", encoding="utf-8")
        for file in list(folder.glob("*/*")):
            if file.is_file() and file.read_bytes().startswith(b"SQLite format 3"):
                with closing(sqlite3.connect(file)) as database:
                    database.execute("VACUUM")
        for file in filter(Path.is_file, folder.rglob("*")):
            if any(str(path).encode() in file.read_bytes() for path in (folder, FIXTURES.parents[1], sys.prefix)):
                sys.exit(f"{file.name} holds a path of this machine.")
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(folder, target)
    print(f"Wrote {target}.")


if __name__ == "__main__":
    main()
