"""`doctor`: each fault is named with its fix, beside everything that is well."""

import sqlite3
from contextlib import closing

import anyio
import pytest

from tests.support.desk import ADDRESS, KEY, PASSPHRASE

pytestmark = pytest.mark.slow


def add(desk, text):
    desk.config.write_text(desk.config.read_text() + text)


async def test_a_sound_installation_passes_and_nothing_is_written_to_the_market(ready, market):
    add(ready, f'[chains.base-sepolia]\nrpc_url = "{market.url}/rpc"\n')
    ready.run("install", "claude-desktop")
    async with ready.host() as model:
        await model.ok("pair")
    market.control.clear_requests()

    found = ready.doctor()

    assert "same wallet" in found["hosts: ok"] and "100 USDC" in found["wallet: ok"]
    assert "is active" in found["pairing: ok"] and {"clock: ok", "store: ok", "machine: ok"} <= set(found)
    assert "vault.key" in found["keys: warn"]
    assert {request["method"] for request in market.control.requests(path="/api/")} == {"GET"}


def test_it_makes_no_key_even_through_a_host(desk):
    desk.run("install", "claude-desktop")

    found = desk.doctor(status=1)

    assert "starts the server" in found["hosts: ok"] and "pairwarden init" in found["market: fail"]
    assert "A limit is 0" in found["settings: warn"]
    assert desk.keys() == {"custody": None, "keys": []}


def test_a_key_in_the_shell_is_named_before_any_host_is_installed(desk):
    found = desk.doctor(status=1, PEAQOS_PRIVATE_KEY=KEY)

    assert "Only this shell has PEAQOS_PRIVATE_KEY" in found["hosts: warn"]
    assert desk.keys()["keys"] == []


def test_the_sandbox_and_its_connections_pass_without_a_key(desk):
    found = desk.doctor("--sandbox")

    assert "x402" in found["connections: ok"]
    assert desk.keys("--sandbox")["keys"] == []


async def test_many_faults_at_once_are_all_reported(ready, market):
    async with ready.serve() as model:
        pairing = await model.ok("pair")
        await model.buy("svc_price_feed")
    add(ready, f'[chains.base-sepolia]\nrpc_url = "{market.url}/rpc"\n[chains.base]\nrpc_url = "{market.url}/rpc"\n')
    add(ready, f'[connections.shop]\nprotocol = "agentdoor"\nurl = "{market.url}/nothing"\n')
    market.control.edit_pairing(pairing["pairing_id"], status="paused")
    market.control.skew_clock(600)
    market.control.set_machine("mach_sandbox", status="blocked")
    market.control.set_balance(ready.wallet(), "0")
    with closing(sqlite3.connect(ready.home / "pairwarden.db")) as database, database:
        database.execute("UPDATE ledger SET spent_at = spent_at + 86400")
    (ready.home / "vault.key").chmod(0o644)
    ready.run("install", "claude-desktop")
    ready.edit_entry(command=str(ready.user / "gone" / "python"))

    found = ready.doctor(status=1, PAIRWARDEN_APPROVAL_ABOVE="${user_config.above}", PAIRWARDEN_DAYLY_LIMIT="1")

    assert "chmod" in found["settings: fail"]
    assert "PAIRWARDEN_APPROVAL_ABOVE is empty" in found["settings: warn"]
    assert "Write PAIRWARDEN_DAILY_LIMIT" in found["settings: warn"]
    assert "behind the market's" in found["clock: fail"] and "in the future" in found["clock: fail"]
    assert "blocked" in found["machine: fail"] and "paused" in found["pairing: warn"]
    assert ready.wallet() in found["wallet: warn"] and "serves chain id 84532" in found["wallet: fail"]
    assert "[connections.shop]" in found["connections: fail"]
    assert "cannot be run" in found["hosts: fail"] and "install claude-desktop" in found["hosts: fail"]


async def test_a_key_in_the_shell_alone_is_reported_and_does_not_disturb_the_host(ready):
    wallet = ready.wallet()
    ready.run("install", "claude-desktop")
    ready.edit_entry(env={"PEAQOS_PRIVATE_KEY": "${user_config.key}"})

    found = ready.doctor(status=1, PEAQOS_PRIVATE_KEY=KEY, PAIRWARDEN_DAILY_LIMIT="1")
    ready.run("status", PEAQOS_PRIVATE_KEY=KEY)

    assert wallet in found["hosts: fail"] and ADDRESS in found["hosts: fail"]
    assert "PAIRWARDEN_DAILY_LIMIT" in found["hosts: warn"] and "unexpanded" in found["hosts: warn"]
    async with ready.host() as model:
        assert (await model.ok("get_status"))["addresses"]["wallet"] == wallet


def test_a_passphrase_in_the_shell_alone_fails_under_the_host(ready):
    ready.run("keys", "reseal", "passphrase", typed=PASSPHRASE)
    ready.run("install", "claude-desktop")

    found = ready.doctor(status=1, PAIRWARDEN_PASSPHRASE=PASSPHRASE)

    assert "passphrase" in found["keys: ok"] and "need a passphrase" in found["hosts: fail"]
    assert "pairwarden init" in found["hosts: fail"]
    assert "Set passphrase_file" in ready.doctor(status=1)["keys: fail"]
    ready.run("init", "--yes", PAIRWARDEN_PASSPHRASE=PASSPHRASE)
    assert "same wallet" in ready.doctor()["hosts: ok"]


def test_an_entry_for_another_folder_is_a_failure(ready):
    ready.run("install", "vscode", "--config-file", "mcp.json", "--home", "elsewhere")

    assert "another folder" in ready.doctor("--config-file", "mcp.json", status=1)["hosts: fail"]
    assert not (ready.user / "elsewhere").exists()


def test_a_corrupt_store_and_broken_settings_hide_nothing_else(ready):
    ready.host_file.parent.mkdir(parents=True)
    ready.host_file.write_text("{")
    (ready.home / "pairwarden.db").write_bytes(b"not a database" * 500)

    found = ready.doctor(status=1)
    assert "corrupt" in found["store: fail"] and {"machine: ok", "hosts: fail"} <= set(found)

    add(ready, "[limits\n")
    found = ready.doctor(status=1)
    assert "config.toml: line" in found["settings: fail"] and {"market: skip", "hosts: fail"} <= set(found)


async def test_it_starts_no_server_that_would_go_on_paying(ready, market):
    ready.run("install", "claude-desktop")
    market.control.add_fault("POST", "/payment-intent$", stall=True)
    async with ready.serve() as model, anyio.create_task_group() as tasks:
        await model.ok("pair")
        tasks.start_soon(model.buy, "svc_price_feed")
        await anyio.to_thread.run_sync(market.wait_for_stall)
        tasks.cancel_scope.cancel()
    market.control.release()

    assert "unfinished purchases" in ready.doctor()["hosts: skip"]
    assert not market.control.authorizations()


def test_a_fleets_operator_gets_no_advice_meant_for_a_laptop(desk, market):
    desk.shell |= {"PEAQOS_ORCHESTRATION_URL": market.url, "PAIRWARDEN_PASSPHRASE": PASSPHRASE}
    desk.run("agents", "add", "rover", "--machine", "mach_typo", "--per-transaction", "0", "--daily", "0")

    whole, rover = desk.doctor(), desk.doctor("--agent", "rover", status=1)

    assert [name for name in whole if name.endswith(("warn", "fail"))] == ["wallet: warn"]  # no node
    assert "--agent NAME" in whole["settings: ok"] and "over HTTP" in whole["hosts: skip"]
    assert "agents set rover --machine" in rover["machine: fail"]
    assert "agents set rover --per-transaction" in rover["settings: warn"]
    assert "--agent NAME" in desk.run("keys") and "first call" in desk.run("keys", "--agent", "rover")
