"""`pairwarden machines`, and registering one with no other tool."""

import json
import tomllib

import pytest
from eth_account import Account

from pairwarden.errors import PairwardenError
from pairwarden.market.machines import NewMachine, read_did
from pairwarden.owner import machines
from pairwarden_sandbox import MACHINE_ID
from pairwarden_signing import EvmKey
from tests.support.terminal import in_terminal

DID = "did:peaq:4711"
CONTROLLER = Account.create()
SECRET = CONTROLLER.key.hex()


async def onboard(rig, secret=SECRET, did=DID):
    rig.control.activate_machine(DID, CONTROLLER.address)
    async with rig.runtime() as runtime:
        return await machines.onboard(runtime, NewMachine(did), lambda _: EvmKey.from_hex(secret))


async def test_an_owner_registers_a_machine_and_the_agent_buys_for_it(live):
    live.control.activate_machine(DID, CONTROLLER.address)
    shown = live.owner("machines", "onboard", "4711", "--name", "Rover", input=f"0x{SECRET}\n").stdout

    old, new = json.loads(live.owner("machines", "--json").stdout)["machines"]
    assert [new[name] for name in ("display_name", "identity_ref", "status", "in_use")] == [
        "Rover",
        DID,
        "active",
        True,
    ]
    assert (old["id"], old["in_use"], new["id"] in shown) == (MACHINE_ID, True, True)
    async with live.serve() as model:
        await model.ok("pair", machine_id=new["id"])
        order = {"service_id": "svc_price_feed", "input": {"symbol": "BTC"}, "machine_id": new["id"]}
        assert (await model.ok("place_order", **order))["status"] == "confirmed"
    stored = b"".join(path.read_bytes() for path in live.home.rglob("*") if path.is_file())
    assert SECRET.encode() not in stored and CONTROLLER.key not in stored
    assert CONTROLLER.address not in live.owner("keys", "--json").stdout


def test_init_says_how_to_activate_a_machine_and_offers_to_register_one(live):
    live.control.set_machine(status="archived")
    (live.home / "config.toml").unlink()
    flags = ("--url", live.url, "--per-transaction", "5", "--daily", "10")
    assert "peaqos activate" in live.owner("init", *flags, "--yes", check=False).stderr

    live.control.activate_machine(DID, CONTROLLER.address)
    live.environ["PEAQOS_PRIVATE_KEY"] = SECRET  # the paying wallet is the controller, so no key is asked for
    screen = in_terminal(live, "init", *flags, typed="y\ny\n4711\nRover\n" + "\n" * 20)
    assert screen.returncode == 0, screen.text
    (named,) = tomllib.loads((live.home / "config.toml").read_text())["market"]["machines"]
    assert f"{DID} is registered as {named}" in screen.prose


@pytest.mark.parametrize("text", ["4711", " did:peaq:4711 ", "peaqos:machine:4711", "004711"])
def test_a_machine_is_named_in_any_of_its_ways(text):
    assert read_did(text) == DID


@pytest.mark.parametrize("path", ["/machines$", "/machines/mach_"], ids=["registering", "activating"])
async def test_a_lost_reply_registers_it_once(rig, path):
    rig.control.add_fault("POST" if path.endswith("$") else "PATCH", path, when="after", lose=True)
    machine = await onboard(rig)
    assert (machine.status, await onboard(rig, secret="never asked for")) == ("active", machine)
    assert (rig.control.pending_faults(), rig.control.count("POST", "/machines$")) == (0, 1)


@pytest.mark.parametrize(
    "challenge",
    [
        {"message": "Prove control of did:peaq:99"},
        {"message": "shop.example wants you to sign in with your Ethereum account"},
        {"message": "0x" + "ab" * 32},
        {"identity_ref": "did:peaq:99"},
    ],
    ids=["text for another machine", "a sign-in", "a digest", "another identity"],
)
async def test_the_controller_signs_nothing_that_means_something_else(rig, challenge):
    rig.control.override_challenges(**challenge)
    with pytest.raises(PairwardenError) as refused:
        await onboard(rig)
    assert (refused.value.code, rig.control.count("POST", "/machines$")) == ("CHALLENGE_REFUSED", 0)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [({"secret": "11" * 32}, CONTROLLER.address), ({"did": "did:peaq:5"}, "peaqos activate")],
    ids=["another key", "not activated"],
)
async def test_a_mistake_is_named(rig, mistake, advice):
    with pytest.raises(PairwardenError) as refused:
        await onboard(rig, **mistake)
    assert advice in refused.value.next_step and rig.control.count("POST", "/machines$") == 0
