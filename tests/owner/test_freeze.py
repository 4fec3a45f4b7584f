import anyio
import pytest

from pairwarden.errors import PairwardenError
from pairwarden.owner import decisions, pairings
from pairwarden_sandbox import MACHINE_ID
from tests.support.connections import add_connections
from tests.support.owner import logged
from tests.support.postgres import PASSWORD


def writes(rig):
    """Every request that can change something. The chain's node is read by POST too."""
    return [
        sent
        for sent in rig.control.requests()
        if sent["method"] != "GET" and (sent["path"] != "/rpc" or "eth_sendRawTransaction" in str(sent["body"]))
    ]


async def test_it_stops_every_write_and_signature_and_leaves_reading(rig, owner, model):
    add_connections(rig, "shop")
    order, kept_open = await model.order("svc_compute_cpu"), await model.buy("svc_price_feed", keep_open=True)
    await decisions.freeze(owner, "test")
    rig.control.clear_requests()
    signatures = await logged(owner, "signature")

    for tool, arguments in {
        "place_order": order,
        "search_market": {"service_type": "data.location"},
        "pair": {},
        "request_challenge": {},
        "update_pairing": {"daily_spend_limit": "1"},
        "confirm_order": {"order_id": kept_open["order_id"]},
        "dispute_order": {"order_id": kept_open["order_id"], "reason": "late"},
        "call_capability": {"connection": "shop", "capability": "POST /translate", "arguments": {"q": "x"}},
    }.items():
        assert (await model.refused("FROZEN", tool, **arguments))["charged"] == "no"

    assert (await model.ok("get_status"))["frozen"]
    await model.ok("get_order", order_id=kept_open["order_id"])
    assert writes(rig) == []
    assert await logged(owner, "signature") == signatures
    await decisions.unfreeze(owner, "test")
    await model.ok("place_order", **order)


@pytest.mark.parametrize(
    ("service", "path", "containing"),
    [
        ("svc_compute_cpu", "/market/orders$", ""),
        ("svc_compute_cpu", "/payment-intent$", ""),
        ("svc_compute_cpu", "/payment-proof$", ""),
        ("svc_compute_cpu", "/execute$", ""),
        ("svc_storage", "/payment-intent$", ""),
        ("svc_storage", "/rpc", "eth_getTransactionCount"),
        ("svc_storage", "/rpc", "eth_sendRawTransaction"),
        ("svc_door", "/market/orders$", ""),
    ],
)
async def test_it_stops_a_purchase_under_way_which_later_goes_on_for_one_payment(
    rig, owner, model, service, path, containing
):
    rig.add_chain()
    rig.configure(approvals={"device_actions": False})
    order = await model.order(service)
    rig.control.add_fault("POST", path, containing=containing, when="after", stall=True)

    async with anyio.create_task_group() as calls:
        calls.start_soon(lambda: model.call("place_order", **order))
        with anyio.fail_after(30):
            while not rig.control.stalled():
                await anyio.sleep(0.01)
        await decisions.freeze(owner, "test")
        sent, signatures = len(writes(rig)), await logged(owner, "signature")
        rig.control.release()
    await anyio.sleep(60)  # the server's own retries must hold still too

    assert len(writes(rig)) == sent
    assert await logged(owner, "signature") == signatures
    assert rig.control.actions() == []
    await decisions.unfreeze(owner, "test")
    assert (await model.ok("place_order", **order))["result"]
    assert len(rig.control.payments()) + len(rig.control.actions()) == len(rig.control.orders(MACHINE_ID)) == 1


async def test_the_owner_can_still_pause_and_revoke_but_not_resume(rig, owner, model):
    await decisions.freeze(owner, "test")
    pairing = await pairings.choose(owner, None)

    await pairings.set_paused(owner, pairing, True)
    with pytest.raises(PairwardenError, match="has frozen Pairwarden"):
        await pairings.set_paused(owner, pairing, False)
    assert [found["status"] for found in rig.control.pairings(MACHINE_ID)] == ["paused"]
    await pairings.revoke(owner, pairing)
    assert [found["status"] for found in rig.control.pairings(MACHINE_ID)] == ["revoked"]


async def test_the_command_stops_running_servers_without_network_keys_or_settings(live):
    live.environ["PAIRWARDEN_PASSPHRASE"] = "only the servers know this"
    async with live.serve() as first, live.serve() as second:
        await first.ok("pair")
        order = await second.order("svc_compute_cpu")
        del live.environ["PAIRWARDEN_PASSPHRASE"]
        (live.home / "config.toml").write_bytes(b"[limits\n\xff not TOML at all")
        live.control.clear_requests()

        done = live.owner("freeze")

        assert "Frozen." in done.stdout and "settings need fixing" in done.stderr
        assert live.control.requests() == []
        live.configure()
        for model in (first, second):
            await model.refused("FROZEN", "place_order", **order)
        assert "lifted" in live.owner("unfreeze").stdout
        await first.ok("place_order", **order)


@pytest.mark.parametrize("start", ["[limits\n[database]", "[databse]"], ids=["not TOML", "misspelt"])
def test_a_broken_file_does_not_make_it_freeze_the_wrong_database(live, postgres, start):
    url = postgres.new_database()
    (live.home / "config.toml").write_text(f'{start}\nurl = "{url}"\n')

    done = live.owner("freeze")

    assert postgres.sql(url, "SELECT event FROM audit") == [("frozen",)]
    assert PASSWORD not in done.stdout + done.stderr
    assert not (live.home / "pairwarden.db").exists()


def test_it_warns_when_no_server_has_used_the_folder(live):
    assert "No server has used this folder" in live.owner("freeze").stderr
