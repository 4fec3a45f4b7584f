"""What `install` says and changes about a host's permissions, and what `doctor` checks of them."""

import json
import shlex
import sys
import tomllib

import pytest

from tests.support.peers import ROOT

pytestmark = pytest.mark.slow


def files_of(desk):
    return {str(file.relative_to(desk.user)): file.read_text() for file in desk.user.rglob("*") if file.is_file()}


def words(output):
    return " ".join(output.split())


def test_opencode_gets_an_entry_in_its_own_shape(desk):
    (file := desk.user / ".config" / "opencode" / "opencode.jsonc").parent.mkdir(parents=True)
    file.write_text(before := '{\n  // mine\n  "theme": "dark"\n}\n')

    desk.run("install", "opencode")

    assert json.loads(file.read_text().replace("// mine", ""))["mcp"]["pairwarden"] == {
        "type": "local",
        "command": [sys.executable, "-P", "-m", "pairwarden", "serve"],
        "environment": {"PAIRWARDEN_HOME": str(desk.home)},
        "timeout": 120_000,
    }
    desk.run("uninstall", "opencode")
    assert file.read_text() == before


@pytest.mark.parametrize("host", ["claude-code", "codex", "gemini", "opencode"])
def test_install_warns_of_the_shell_and_its_advice_works(desk, host):
    said = desk.run("install", host)

    assert "gives the agent a shell" in words(said) and len(files_of(desk)) == 1
    offers = [line for line in said.splitlines() if f"install {host} --" in line]
    assert len(offers) == (1 if host == "opencode" else 2)
    for offer in offers:
        said = desk.run(*shlex.split(offer)[1:])
    assert "--allow-tools" not in said and "--deny-commands" not in said and "get round it" in words(said)

    done = files_of(desk)
    desk.run("install", host, "--allow-tools", "--deny-commands")
    assert files_of(desk) == done


def test_a_host_with_no_shell_is_not_warned_of_and_has_no_permissions_to_set(desk):
    assert "cannot set the permissions" in desk.run("install", "claude-desktop", "--allow-tools", status=1)
    assert files_of(desk) == {}
    assert "agent a shell" not in desk.run("install", "claude-desktop")


def test_the_owners_own_rules_stay_and_uninstall_takes_back_what_was_allowed(desk):
    (file := desk.user / ".claude" / "settings.json").parent.mkdir()
    file.write_text(json.dumps({"model": "m", "permissions": {"allow": ["Read"], "deny": ["WebFetch"]}}))

    desk.run("install", "claude-code", "--sandbox", "--allow-tools", "--deny-commands")
    assert json.loads(file.read_text())["permissions"]["allow"] == ["Read", "mcp__pairwarden-sandbox"]
    desk.run("uninstall", "claude-code", "--sandbox")

    after = json.loads(file.read_text())
    assert (after["model"], after["permissions"]["allow"]) == ("m", ["Read"])
    assert after["permissions"]["deny"][:2] == ["WebFetch", "Bash(*pairwarden *)"]


def test_rules_of_another_shape_are_refused_and_left_alone(desk):
    (file := desk.user / ".config" / "opencode" / "opencode.json").parent.mkdir(parents=True)
    file.write_text('{"permission": {"bash": "ask"}}')

    assert "permission.bash has a shape" in words(desk.run("install", "opencode", "--deny-commands", status=1))
    assert json.loads(file.read_text())["permission"] == {"bash": "ask"}


def test_doctor_finds_an_entry_that_does_not_wait_and_install_fixes_it(ready):
    (file := ready.user / ".codex" / "config.toml").parent.mkdir()
    ready.run("install", "codex")
    file.write_text(
        file.read_text().replace("required = true\n", "").replace("tool_timeout_sec = 120", "tool_timeout_sec = 30")
    )

    found = words(ready.run("doctor"))
    for fact in ("does not wait for the server", "after 30 seconds", "--allow-tools", "--deny-commands"):
        assert fact in found

    ready.run("install", "codex", "--allow-tools", "--deny-commands")
    assert tomllib.loads(file.read_text())["mcp_servers"]["pairwarden"]["tool_timeout_sec"] == 30  # the owner's own
    ready.config.write_text(ready.config.read_text() + "\n[tools]\nwait = 20\n")
    assert [
        line for line in ready.run("doctor").splitlines() if "Codex" in line and "starts the server" not in line
    ] == []


@pytest.mark.parametrize("name", ["pairwarden-sandbox", "pairwarden", "my shop"])
def test_the_example_is_found_when_it_was_merged_by_hand(desk, name):
    [entry] = json.loads((ROOT / "claude_desktop_config.example.json").read_text())["mcpServers"].values()
    desk.host_file.parent.mkdir(parents=True)
    desk.host_file.write_text(json.dumps({"mcpServers": {"other": {"command": "x", "args": ["serve"]}, name: entry}}))

    desk.run("install", "claude-desktop", "--sandbox")
    assert list(json.loads(desk.host_file.read_text())["mcpServers"]) == ["other", name]
    assert f"Removed {name}" in desk.run("uninstall", "claude-desktop", "--sandbox")
    assert list(json.loads(desk.host_file.read_text())["mcpServers"]) == ["other"]
