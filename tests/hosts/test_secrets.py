"""No secret reaches the model, a log or the disk in the clear, though the market repeats every one."""

import base64
import json

from pairwarden import redaction
from tests.support.market import SEARCH
from tests.support.rig import PLACE

AGENT_KEY, WALLET_KEY = "0x" + "a1b2c3d4" * 8, "0x" + "5e6f7a8b" * 8
API_KEY, CREDENTIAL = "planted-api-key-51c9", "planted-walrus-token-77e0"


def plant(rig):
    rig.environ |= {
        "PAIRWARDEN_AGENT_KEY": AGENT_KEY,
        "PEAQOS_PRIVATE_KEY": WALLET_KEY,
        "PEAQOS_API_KEY": API_KEY,
        "PAIRWARDEN_LOG_LEVEL": "debug",
    }
    rig.configure(market={"provider_credentials": {"walrus": {"publisherToken": CREDENTIAL}}})
    rig.control.configure(api_key=API_KEY, search_echoes_credentials=True, rotation_kills_token=False)
    rig.control.echo_secrets(planted=[AGENT_KEY, WALLET_KEY])
    rig.control.set_service("svc_price_feed_pro", failure="The feed is down.")


def signature_in(payment):
    return json.loads(base64.b64decode(payment))["payload"]["signature"]


def secrets_of(rig):
    seen = rig.control.secrets_seen()
    tokens = [secret for secret in seen if secret.count(".") == 2]
    payments = [secret for secret in seen if secret.startswith("eyJ") and secret not in tokens]
    assert {API_KEY, CREDENTIAL} <= set(seen) and tokens and payments
    # Parts count too: a cut could leave one, and a token's signature is all that makes it secret.
    parts = [part for secret in tokens + payments for part in (secret[-32:], secret[60:120])]
    return [AGENT_KEY[2:], WALLET_KEY[2:], API_KEY, CREDENTIAL, *parts, *(signature_in(paid)[2:] for paid in payments)]


def leaks(rig, texts):
    return [secret for secret in secrets_of(rig) if any(secret in text for text in texts)]


async def read_everything(model, order_id):
    await model.ok("get_order", order_id=order_id)
    await model.ok("list_services")
    await model.ok("describe_service", service_id="svc_geocode")
    await model.refused("NOT_FOUND", "describe_service", service_id="svc_none")
    await model.ok("list_orders")
    await model.ok("search_market", **SEARCH)
    await model.ok("read_service", service_id="svc_geocode", operation="reverse-geocode", input=PLACE)
    await model.ok("get_status")


async def use_every_tool(model):
    await model.ok("pair", challenge_id=(await model.ok("request_challenge"))["challenge_id"])
    order_id = (await model.buy("svc_price_feed", keep_open=True))["order_id"]
    await model.buy("svc_walrus")
    await model.ok("update_pairing", daily_spend_limit="9")
    await model.refused("ORDER_FAILED", "place_order", **await model.order("svc_price_feed_pro"))
    await model.ok("confirm_order", order_id=order_id)
    await model.refused("ORDER_CLOSED", "dispute_order", order_id=order_id, reason="Stale.")
    await model.buy("svc_partner_console")
    await model.refused("OPEN_MARKET_ORDERS", "revoke_pairing")
    await model.ok("pair")
    await read_everything(model, order_id)
    return order_id


async def test_no_secret_leaves_a_real_process_before_or_after_a_restart(live, era):
    plant(live)
    async with live.serve(mode=era) as first:
        order_id = await use_every_tool(first)
        # The market could also unpack the order's payment, and repeat the bare signature.
        proof = json.loads(live.control.requests("POST", f"{order_id}/payment-proof$")[0]["body"])
        live.control.echo_secrets(planted=[AGENT_KEY, WALLET_KEY, signature_in(proof["payment"]["paymentSignature"])])
        await read_everything(first, order_id)
    async with live.serve(mode=era) as second:
        await read_everything(second, order_id)

    assert all(any(redaction.REDACTED in text for text in model.seen) for model in (first, second))
    assert leaks(live, first.seen + second.seen) == []
    files = [path for path in live.home.parent.rglob("*") if path.is_file() and path.name != "config.toml"]
    on_disk = {path.name: path.read_bytes().decode(errors="replace") for path in files}
    assert " DEBUG " in on_disk["stderr.log"] and " DEBUG " in on_disk["pairwarden.log"]
    assert {name: found for name, text in on_disk.items() if (found := leaks(live, [text]))} == {}


async def test_the_same_tour_finds_every_kind_of_secret_when_scrubbing_is_off(rig, monkeypatch):
    monkeypatch.setattr(redaction.scrub, "__code__", (lambda text: text).__code__)
    plant(rig)
    async with rig.serve() as model:
        await use_every_tool(model)
    found = leaks(rig, model.seen)
    assert {AGENT_KEY[2:], WALLET_KEY[2:], API_KEY, CREDENTIAL} <= set(found)
    assert all(secret[-32:] in found for secret in rig.control.secrets_seen() if secret.startswith("eyJ"))
