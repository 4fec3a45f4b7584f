"""Pairings, machines and the market's catalogue."""

import json

from eth_account import Account

from pairwarden_sandbox import MACHINE_ID
from tests.commands.inventory import runs


def statuses(owner):
    return sorted(pairing["status"] for pairing in owner.control.pairings())


@runs("pairings list")
def test_the_pairing_is_listed(owner):
    assert f"{MACHINE_ID} active 5.00 a purchase, 30.00 a day 3.10" in " ".join(owner.run("pairings").split())


@runs("pairings rotate")
def test_the_agent_goes_on_with_a_new_token(owner, loopback):
    assert "has a new token" in owner.run("pairings", "rotate")
    assert loopback.control.count("POST", "/sessions$") == 1
    assert owner.agent_buys() == "ok"


@runs("pairings set-policy")
def test_a_policy_reaches_the_market(owner):
    assert "svc_price_feed" in owner.run("pairings", "set-policy", "--deny-service", "svc_price_feed")
    [pairing] = owner.control.pairings()
    assert pairing["delegationPolicy"]["deniedServiceIds"] == ["svc_price_feed"]


@runs("pairings pause", "pairings resume")
def test_a_pairing_is_paused_and_resumed(owner):
    assert "Paused." in owner.run("pairings", "pause")
    assert statuses(owner) == ["paused"]
    assert "The pairing is active" in owner.run("pairings", "resume")
    assert statuses(owner) == ["active"]


@runs("pairings revoke")
def test_revoking_releases_escrow_first(owner, known):
    for order in owner.control.orders():  # the market keeps a pairing that has an open order
        if order["status"] not in ("confirmed", "delivered"):
            owner.control.set_order_status(order["id"], "cancelled")
    assert "Revoked." in owner.run("pairings", "revoke", "--yes", "--release-escrow")
    assert statuses(owner) == ["revoked"] and owner.control.payments()[-1]["kind"] == "release"


@runs("machines onboard", "machines list")
def test_a_machine_is_registered_and_put_in_use(owner):
    controller = Account.create()
    owner.control.activate_machine("did:peaq:4711", controller.address)
    assert "did:peaq:4711 is registered" in owner.run("machines", "onboard", "4711", piped=f"{controller.key.hex()}\n")
    machines = {each["identity_ref"]: each["in_use"] for each in owner.json("machines")["machines"]}
    assert len(machines) == 2 and machines["did:peaq:4711"]


@runs("services")
def test_services_are_searched(owner):
    found = owner.run("services", "gpu")
    assert "svc_compute_gpu" in found and "compute.gpu" in found and "svc_parking" not in found


@runs("check-market")
def test_checking_the_market_pays_nothing(owner):
    payments = owner.control.payments()
    assert "held, 0 failed" in owner.run("check-market", "--yes", "--save", "report.json")
    assert json.loads((owner.folder / "report.json").read_text(encoding="utf-8"))["exchanges"]
    assert (owner.control.payments(), statuses(owner)) == (payments, ["active", "revoked"])
