"""A home that has been in use for days, made on virtual time."""

import time
from types import SimpleNamespace

import tomlkit

from pairwarden.cli.sandbox import sandbox_settings
from tests.support.owner import asks_approval, awaiting_escrow, pay_escrow
from tests.support.results import bytes_at_path
from tests.support.virtual_home import VirtualHome
from tests.support.withdrawals import SAVINGS

DAY = 24 * 3600
SPENT, HELD = "7.14", "5.55"  # today
BROADCAST = {"method": "POST", "path": "^/rpc$", "containing": "eth_sendRawTransaction"}


def open_home(folder, now):
    """Its keys are sealed with a file, which spares each command the time that a passphrase takes."""
    home = VirtualHome(folder, now)
    home.environ = {}
    return home


def make_history(folder, url):
    """Writes `home` and the sandbox's `market` into the folder, and gives the ids of what is in them."""
    home, known = open_home(folder, time.time() - 3 * DAY), SimpleNamespace()
    home.home.mkdir(mode=0o700)
    settings = sandbox_settings(url) | {"limits": {"per_transaction": "5", "daily": "30"}}
    (config := home.home / "config.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")
    config.chmod(0o600)

    home.as_agent(lambda model: _long_ago(model, known))
    home.command("wallet", "withdraw", "1", "--to", SAVINGS, "--chain", "base-sepolia", "--yes")
    home.pass_time(time.time() - 180 - home.clock())
    home.as_agent(lambda model: _lately(home, model, known))
    home.command("orders", "pay", known.in_escrow, known.escrow_reference)

    home.control.add_fault(**BROADCAST, status=503, times=None)
    home.command("wallet", "withdraw", "3", "--to", SAVINGS, "--chain", "base-sepolia", "--yes", status=1)
    home.control.clear_faults()
    [unsent] = (each for each in home.json("wallet")["withdrawals"] if each["state"] == "pending")
    known.unsent_withdrawal = unsent["withdrawal_id"]
    assert home.clock() < time.time()
    home.close()
    return known


def call(connection, capability, **arguments):
    return {"connection": connection, "capability": capability, "arguments": arguments}


async def _long_ago(model, known):
    await model.ok("pair")
    known.wallet = (await model.ok("get_status"))["addresses"]["wallet"]
    known.old_order = (await model.buy("svc_price_feed"))["purchase_id"]


async def _lately(home, model, known):
    known.paid_by_transfer = (await model.buy("svc_storage"))["purchase_id"]
    known.paid_on_solana = (await model.ok("call_capability", **call("harbour", "GET /tides")))["call_id"]
    await model.ok("call_capability", **call("weather", "GET /weather", city="Berlin"))
    picture = await model.ok("call_capability", **call("studio", "GET /image"))
    known.picture, known.picture_bytes = picture["call_id"], bytes_at_path(picture)

    _, escrow = await awaiting_escrow(model, idempotency_key="paid")
    known.in_escrow, known.escrow_reference = escrow["purchase_id"], await pay_escrow(home, model, escrow)
    _, escrow = await awaiting_escrow(model, idempotency_key="unpaid")
    known.awaits_escrow, known.escrow_address = escrow["purchase_id"], escrow["escrow_address"]
    card = await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **await model.order("svc_parking"))
    known.awaits_card = card["details"]["purchase_id"]
    known.door_order = await model.order("svc_door")
    known.approval = await asks_approval(model, **known.door_order)

    home.control.add_fault("GET", "/x402/report$", skip=1, times=None, when="after", lose=True)
    lost = await model.call("call_capability", **call("shop", "GET /report"))
    known.unanswered_call = lost["error"]["details"]["purchase_id"]
    home.control.add_fault("GET", "/x402/weather$", skip=1, times=None, lose=True)
    lost = await model.call("call_capability", **call("shop", "GET /weather", city="Berlin"))
    known.uncashed_call = lost["error"]["details"]["purchase_id"]
    home.control.configure(seller_keeps_asking=True)
    known.undelivered_request = await model.order("svc_price_feed_pro", idempotency_key="undelivered")
    kept = await model.refused("PAYMENT_REQUIRED", "place_order", **known.undelivered_request)
    known.undelivered_order = kept["details"]["purchase_id"]
    home.control.configure(seller_keeps_asking=False)
