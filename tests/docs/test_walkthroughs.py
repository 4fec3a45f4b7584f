"""Follows the tutorial and the guides to setting up, with the commands and examples that each page itself gives.

A command on a page must be run by that page's test, or be listed there with the reason why it cannot be.
"""

import json
import re
import tomllib
from decimal import Decimal
from pathlib import Path

import pytest
from eth_account import Account

from tests.support.connections import add_connections
from tests.support.desk import ADDRESS, KEY, PASSPHRASE, Desk
from tests.support.disks import damage, pages_of
from tests.support.market import WEB_SEARCH
from tests.support.owner import asks_approval, wallet_of
from tests.support.reader import DOCS, YES, budget, follows
from tests.support.results import finished


def test_every_page_is_followed():
    tests = "".join(file.read_text(encoding="utf-8") for file in Path(__file__).parent.glob("test_walkthroughs*.py"))
    pages = [page.relative_to(DOCS).as_posix() for page in (DOCS / "tutorial.md", *DOCS.glob("guides/*.md"))]
    assert [page for page in pages if f'@follows("{page}")' not in tests] == []


@pytest.mark.quick
@follows("tutorial.md")
async def test_the_tutorial_leads_from_nothing_to_a_purchase(reader, live):
    desk, controller = Desk(reader.folder), Account.from_key(KEY)
    (live.home / "config.toml").unlink()
    await reader.run("install claude-desktop --sandbox")
    async with desk.host(sandbox=True) as model:
        await model.ok("pair")
        await model.buy("svc_price_feed")
    assert "0.01 USDC paid" in await reader.run("orders --sandbox")
    await reader.run("uninstall")
    assert not desk.host_file.exists() or "pairwarden" not in desk.host_file.read_text()

    live.control.configure(api_key="key-from-the-operator")
    live.environ["PEAQOS_ORCHESTRATION_URL"] = live.url  # so that no misplaced answer can accept peaq's
    await reader.run("init", typed="y\ny\nkey-from-the-operator\n1\n1\n5\n0.50\n")
    del live.environ["PEAQOS_ORCHESTRATION_URL"]
    reader.change_settings({"chains": {"base-sepolia": {"rpc_url": f"{live.url}/rpc"}}})
    async with live.serve("--sandbox") as model:  # the limits that were just set bind it too
        await model.ok("pair")
        await model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **await model.order("svc_compute_cpu"))
    live.control.activate_machine("did:peaq:4711", controller.address)
    machine = re.search(r"registered as (\w+)", await reader.run("machines onboard", typed=f"{KEY}\n"))[1]

    assert "0 failed" in await reader.run("check-market", typed=YES)
    assert "Wrote" in await reader.run("backup", typed=PASSPHRASE)
    wallet = re.search(r"0x\w{40}", await reader.run("wallet"))[0]
    live.control.set_balance(wallet, "5", gas="0")
    assert "5.00 USDC" in await reader.run("wallet")

    await reader.run("install claude-desktop")
    await reader.run("doctor")
    async with desk.host() as model:
        await model.ok("pair", machine_id=machine)
        found = await model.ok("find_services", query="web search", max_price="0.05", machine_id=machine)
        (call,) = [match["call"] for match in found["matches"] if match.get("service_id") == WEB_SEARCH]
        order = call["arguments"] | {"input": {"query": "peaq news"}}
        assert (await model.ok(call["tool"], **order))["paid"]["amount"] == "0.007"
        assert live.control.balance(wallet) == "4.993"
        assert "4.993" in await reader.run("status")
        assert "0.007 USDC paid" in await reader.run("orders")

        await reader.run("freeze")
        await model.refused("FROZEN", "place_order", **order, idempotency_key="second")
        await reader.run("unfreeze")
        await model.ok("place_order", **order, idempotency_key="second")


@follows("guides/add-to-a-host.md")
async def test_a_host_starts_the_server_with_the_imported_settings(reader):
    desk = Desk(reader.folder)
    (reader.folder / "robot").mkdir()
    (reader.folder / "robot" / ".env").write_text(f"PEAQOS_PRIVATE_KEY=0x{KEY}\n")
    await reader.run("init")
    reader.add_settings("objects_as_text")
    await reader.run("install vscode")
    await reader.run("install claude-desktop")
    assert "get round it" in await reader.run("install codex")
    assert "Claude Desktop" in await reader.run("doctor")

    written = json.loads((reader.folder / ".vscode" / "mcp.json").read_text())["servers"]["pairwarden"]
    by_hand = reader.arguments("mcpServers")["mcpServers"]["pairwarden"]
    assert (by_hand["args"], list(by_hand["env"])) == (written["args"], list(written["env"]))
    async with desk.host() as model:
        assert await wallet_of(model) == ADDRESS


@follows("guides/connect-a-service.md")
async def test_a_seller_is_connected_found_and_paid(reader, live):
    shop = {"https://shop.example": f"{live.url}/x402"}
    assert "GET /report" in await reader.run("connections add shop https://shop.example", swap=shop)
    await reader.run("connections add shop https://shop.example --update", swap=shop)
    listed = await reader.run("connections")
    assert "POST /translate" in listed and "GET /report" not in listed

    async with reader.model() as model:
        call = reader.arguments('"capability"')
        found = await model.ok("find_services", **reader.arguments('"query"'))
        assert call["capability"] in [match.get("capability") for match in found["matches"]]
        bought = await model.ok("call_capability", **call)
        assert bought["paid"]["amount"] == live.control.payments()[0]["amount"]
        await reader.run("connections forget", typed=YES)
        await reader.run("connections remove", typed=YES)
        assert not tomllib.loads((live.home / "config.toml").read_text()).get("connections")
        assert (await model.ok("get_call", call_id=bought["call_id"]))["result"] == bought["result"]

        await model.ok("pair")
        assert not (await model.quote("svc_walrus"))["allowed"]
        reader.add_settings("provider_credentials")
        await model.buy("svc_walrus")


@follows("guides/pay-on-solana.md")
async def test_a_seller_on_solana_is_paid(reader, live):
    keypair = pytest.importorskip("solders.keypair", reason="needs the `solana` extra").Keypair()
    add_connections(live, "harbour")
    await reader.run("init", swap={"solana": f"solana={live.url}/solana"})
    (folder := reader.folder / ".config" / "solana").mkdir(parents=True)
    (folder / "id.json").write_text(keypair.to_json())
    await reader.run("keys import", typed=YES)
    wallet = str(keypair.pubkey())
    live.control.set_solana_balance(wallet, "5")
    assert wallet in await reader.run("wallet")
    assert "5 USDC" in await reader.run("doctor")

    async with reader.model() as model:
        bought = await finished(model, await model.ok("call_capability", connection="harbour", capability="GET /tides"))
    assert Decimal(live.control.solana_balance(wallet)) == 5 - Decimal(bought["paid"]["amount"]) < 5
    await reader.run("keys export", typed=YES, ADDRESS=wallet)
    assert json.loads((reader.folder / "solana.json").read_text()) == json.loads(keypair.to_json())


@follows("guides/use-devices.md")
async def test_a_sensor_is_read_and_followed_and_a_door_opens(reader, agent):
    assert (await agent.ok("read_service", **reader.arguments("get-latest-data")))["result"]["sample"]["value"] == 21.5
    await agent.ok("place_order", **reader.arguments("subscribe-events"))
    await agent.ok("read_events")
    reader.control.report_reading(23)
    assert [event["value"] for event in (await agent.ok("read_events"))["events"]] == [23]

    action = reader.arguments("execute-action")
    await reader.run("approve", typed=YES, ID=await asks_approval(agent, **action))
    assert reader.control.actions() == []
    await agent.ok("place_order", **action)
    reader.add_settings("device_actions")
    await agent.ok("place_order", **action)
    assert len(reader.control.actions()) == 2


@follows("guides/move-to-a-new-computer.md")
async def test_the_wallet_and_the_budget_arrive_on_a_new_computer(reader, live):
    async with reader.model() as old:
        await old.ok("pair")
        await old.buy("svc_compute_cpu")
        wallet = await wallet_of(old)
    await reader.run("backup", typed=PASSPHRASE)

    live.home = reader.folder / "new computer"
    assert wallet in await reader.run("restore", typed=PASSPHRASE)
    await reader.run("install")
    await reader.run("doctor")
    await reader.run("keys backup", typed=PASSPHRASE)
    (live.home / "vault.key").unlink()
    await reader.run("keys restore", typed=PASSPHRASE)
    (reader.folder / ".pairwarden-passphrase").write_text(PASSPHRASE)
    await reader.run("keys reseal")
    assert not (live.home / "vault.key").exists()

    async with reader.model() as new:
        await new.buy("svc_price_feed")
        assert (await wallet_of(new), await budget(new)) == (wallet, ("1.21", "0"))
        await reader.run("keys rotate", typed=YES)
        assert await wallet_of(new) != wallet and wallet in await reader.run("keys")
        await reader.run("keys use", typed=YES, ADDRESS=wallet)
        assert await wallet_of(new) == wallet
        keystore = Account.encrypt(KEY, PASSPHRASE, kdf="pbkdf2", iterations=2)
        (reader.folder / "keystore.json").write_text(json.dumps(keystore))
        await reader.run("keys import", typed=f"{PASSPHRASE}\n{YES}")
        assert await wallet_of(new) == ADDRESS


@follows("guides/repair-a-home.md")
async def test_the_keys_are_saved_from_a_damaged_home(reader, live):
    async with reader.model() as model:
        wallet = await wallet_of(model)
    await reader.run("orders")
    damage(database := live.home / "pairwarden.db", pages_of(database, "purchases")[0])

    assert "fails SQLite's integrity check" in await reader.run("doctor", status=1)
    await reader.run("keys backup", typed=PASSPHRASE)

    new = Desk(reader.folder / "new computer")
    assert wallet in new.run("keys", "restore", reader.folder / "rescue.keys", typed=PASSPHRASE)


@follows("guides/uninstall.md")
async def test_uninstalling_leaves_no_money_pairing_or_entry(reader, agent, live):
    await agent.buy("svc_price_feed")
    live.owner("install", "claude-desktop")
    assert "delivered" in await reader.run("orders")
    await reader.run("pairings revoke", typed=YES)
    await reader.run("wallet withdraw", typed=YES, ADDRESS=ADDRESS)
    await reader.run("backup", typed=PASSPHRASE)
    said = await reader.run("uninstall")
    assert "Removed pairwarden" in said and str(live.home) in said
    assert (live.control.pairings()[0]["status"], live.control.balance(await wallet_of(agent))) == ("revoked", "0")
