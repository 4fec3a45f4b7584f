"""Setting up, and the ways in which the owner is asked."""

import json
import shutil

import httpx

from pairwarden_sandbox import MACHINE_ID
from tests.commands.inventory import runs
from tests.support.authenticator import Authenticator
from tests.support.inbox import running_inbox


@runs("init")
def test_a_new_home_can_buy(owner):
    shutil.rmtree(owner.home)
    market = ("--url", owner.url, "--machine", MACHINE_ID, "--node", f"base-sepolia={owner.url}/rpc")
    printed = owner.run("init", *market, "--per-transaction", "1", "--daily", "2", "--yes")

    owner.as_agent(lambda model: model.ok("pair"))
    assert owner.agent_buys() == "ok" and owner.control.payments()[-1]["payer"] in printed


@runs("init")
def test_setting_up_again_changes_only_what_is_given(owner):
    keys = owner.keys_in_use()
    assert keys["wallet"] in owner.run("init", "--daily", "20", "--yes")
    limits = owner.in_process.json("limits")
    assert (limits["per_transaction"], limits["daily"], owner.keys_in_use()) == ("5", "20", keys)


@runs("install", "doctor", "uninstall")
def test_a_host_gets_an_entry_that_doctor_finds_and_loses_it_again(owner, known):
    def servers():
        return set(json.loads((owner.folder / ".cursor" / "mcp.json").read_text(encoding="utf-8"))["mcpServers"])

    (owner.folder / ".cursor").mkdir()
    owner.write(".cursor/mcp.json", json.dumps({"mcpServers": {"other": {"command": "other"}}}))
    assert "Installed pairwarden in Cursor" in owner.run("install", "cursor")
    assert servers() == {"other", "pairwarden"}

    checks = owner.json("doctor")["checks"]
    passed = " ".join(each["message"] for each in checks if each["status"] == "ok")
    assert all(each in passed for each in (known.wallet, MACHINE_ID, "solana-devnet", "agentdoor")), checks
    assert any("Cursor is not started: a server would go on" in each["message"] for each in checks), checks

    printed = owner.run("uninstall", "cursor")
    assert "Removed pairwarden from Cursor" in printed and "wallet withdraw all" in printed
    assert servers() == {"other"}


@runs("notifications add", "notifications list", "notifications test", "notifications remove")
def test_a_channel_is_added_tried_and_removed(owner):
    with running_inbox() as inbox:
        assert "Sent a test" in owner.run("notifications", "add", inbox.apprise_url)
        assert "Sent a test" in owner.run("notifications", "test")
        assert [inbox.posts.get()[0] for _ in range(inbox.posts.qsize())] == ["/private-path"] * 2
    listed = owner.run("notifications")
    assert "none known" in listed and "private-path" not in listed
    assert "Removed channel 1" in owner.run("notifications", "remove", "1")
    assert owner.in_process.json("notifications")["channels"] == []


@runs("passkeys add", "passkeys list", "passkeys remove")
def test_a_passkey_is_made_and_removed(owner):
    with owner.start("passkeys", "add", "Ada", stop=None) as adding:
        link = adding.prints(r"http://localhost:\d+/enrol/\S+")
        origin = link.partition("/enrol/")[0]
        with httpx.Client(headers={"origin": origin}, trust_env=False, timeout=120) as browser:
            credential = Authenticator(origin).create(browser.post(f"{link}/options").json())
            assert "Your passkey is ready" in browser.post(link, data={"credential": credential}).text
        adding.prints("approves as Ada")

    [passkey] = owner.json("passkeys")["passkeys"]
    assert (passkey["name"], passkey["role"]) == ("Ada", "approver")
    assert f"Removed the passkey {passkey['id']}" in owner.run("passkeys", "remove", "Ada")
    assert owner.in_process.json("passkeys")["passkeys"] == []
