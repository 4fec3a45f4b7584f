"""Solana with real processes: SIGKILL at each step, and a server that does not use it."""

import json
import subprocess
import sys

import pytest

from tests.money.processes import order_and_kill
from tests.solana.support import finish, gone_from, turn_on, wallet_of
from tests.support.rig import LiveRig

BY_X402, BY_TRANSFER = "svc_compute_cpu", "svc_map_tiles"
# The request that is under way when the process dies. Steps before signing are the same on every chain.
STEPS = {
    "x402": [
        (BY_X402, "^/solana$", "getLatestBlockhash", "after"),
        (BY_X402, "/payment-proof$", "", "before"),
        (BY_X402, "/execute$", "", "before"),
        (BY_X402, "/execute$", "", "after"),
        (BY_X402, "^/solana$", "getTransaction", "after"),
    ],
    "transfer": [
        (BY_TRANSFER, "^/solana$", "sendTransaction", "before"),
        (BY_TRANSFER, "^/solana$", "sendTransaction", "after"),
        (BY_TRANSFER, "/payment-proof$", "", "after"),
    ],
}


@pytest.mark.parametrize("rail", STEPS)
async def test_after_sigkill_at_each_step_a_new_process_delivers_for_one_payment(live, tmp_path, rail):
    live.control.set_service(BY_X402, networks=["solana"])
    live.control.configure(second_execute="replay")
    # A home for each step, and every kill first, so that the dead processes' leases lapse side by side.
    killed = []
    for number, (service, path, containing, when) in enumerate(STEPS[rail]):
        turn_on(home := LiveRig(tmp_path / f"step-{number}", live.sandbox))
        async with home.serve() as model:
            await model.ok("pair")
            order = await model.order(service)
            live.control.add_fault("POST", path, containing=containing, when=when, stall=True, lose=True)
            await order_and_kill(home, model, order, when=live.control.stalled)
        live.control.release()
        killed.append((home, order))
    live.control.advance_clock(60)  # whatever was signed and not sent has expired by now

    for home, order in killed:
        async with home.serve() as model:
            answer = await finish(model, "place_order", order)
            assert answer.get("result"), answer
            limits = await model.limits()
            assert (limits["spent"], limits["held"]) == (answer["paid"]["amount"], "0")
            assert str(gone_from(live, await wallet_of(model))) == limits["spent"] != "0"

    assert len(live.control.orders()) == len(live.control.payments()) == len(killed)


BUY_ON_BASE = """
import json, pathlib, sys, anyio
from tests.solana.support import turn_on
from tests.support.rig import Rig

async def main():
    rig = Rig(pathlib.Path(sys.argv[1]))
    async with rig.serve() as model:
        await model.ok("pair")
        await model.buy("svc_price_feed")
        await model.ok("get_status")
        loaded = [name for name in sys.modules if name.startswith(("solders", "pairwarden.payments.solana.node"))]
        sys.modules["solders"] = None  # as if the extra were not installed
        turn_on(rig)
        error = await model.refused("NOT_CONFIGURED", "call_capability", connection="harbour", capability="GET /tides")
        await model.buy("svc_price_feed_pro")
        print(json.dumps([loaded, error["next_step"], list((await model.ok("get_status"))["addresses"])]))

anyio.run(main)
"""


@pytest.mark.slow
def test_solana_is_not_loaded_while_it_is_off_and_a_missing_extra_is_named(tmp_path, pytestconfig):
    command = [sys.executable, "-c", BUY_ON_BASE, str(tmp_path)]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    loaded, next_step, addresses = json.loads(done.stdout)
    assert loaded == [] and "pairwarden[solana]" in next_step and addresses == ["agent", "wallet"]
