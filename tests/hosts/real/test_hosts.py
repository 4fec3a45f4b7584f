"""Claude Code, Codex, Gemini CLI and opencode, each set up by `pairwarden install` and run with a scripted model."""

import json
import re

import pytest

from tests.hosts.real import scripts
from tests.hosts.real.isolation import on_loopback_alone
from tests.hosts.real.programs import HOSTS
from tests.hosts.real.scripts import command_in, job, sha256, studio

pytestmark = pytest.mark.slow
each_host = pytest.mark.parametrize("host", HOSTS)

# A host's own tools: how to run a command, and how the owner lets the agent do so.
SHELLS = {
    "claude-code": (lambda command: ("Bash", {"command": command}), ["--allowedTools", "Bash"]),
    "codex": (lambda command: ("exec_command", {"cmd": command}), ["--sandbox", "danger-full-access"]),
    "gemini": (lambda command: ("run_shell_command", {"command": command}), ["--yolo"]),
    "opencode": (lambda command: ("bash", {"command": command, "description": "A command"}), []),
}
READERS = {
    "claude-code": lambda path: ("Read", {"file_path": path}),
    "gemini": lambda path: ("read_file", {"file_path": path}),
    "opencode": lambda path: ("read", {"filePath": path}),
}


def open_file(host, file):
    """Codex has no tool that shows a PDF, so its agent uses the shell."""
    if host == "codex":
        assert file["sha256"] in (yield "exec_command", {"cmd": f"sha256sum {file['path']}"}).text
    else:
        seen = yield READERS[host](file["path"])
        assert [sha256(content) for content in seen.files] == [file["sha256"]], seen.text[:1000]


@each_host
@on_loopback_alone
def test_a_host_buys_and_its_model_gets_everything(desk, host):
    def script():
        yield from scripts.tour(desk)
        yield from scripts.image()

        seen = yield studio("GET /report", bytes=20_000)
        if host in ("gemini", "opencode"):
            assert [sha256(content) for content in seen.files] == [seen.body["file"]["sha256"]]
        else:
            saved = re.search(r"saved to ([^\"]+)", seen.text)  # Claude Code keeps what is embedded in its own folder
            yield from open_file(host, seen.body["file"] | ({"path": saved[1]} if saved else {}))

        assert len((yield "get_order", {"order_id": "none"}).bodies) == 1

    with desk.with_market():
        desk.configure(tools={"wait": 4})
        desk.run_host(host, script(), "--allow-tools")
    desk.wait_until_no_server_is_left()


@each_host
@on_loopback_alone
def test_a_large_file_is_opened_from_the_workspace(desk, host):
    def script():
        file = (yield studio("GET /report", bytes=900_000)).body["file"]
        assert file["path"].startswith(str(desk.workspace / "paid"))
        yield from open_file(host, file)
        if host == "gemini":
            assert file["uri"] in (yield "list_mcp_resources", {}).text

    with desk.with_market():
        desk.configure(results={"deliver_to": "paid"})
        desk.run_host(host, script(), "--allow-tools")


@each_host
@on_loopback_alone
def test_a_paid_call_arrives_although_the_run_ends_while_it_is_pending(desk, host):
    def script():
        answer = (yield studio("GET /slow", seconds=15)).body
        assert answer["status"] == "pending" and "0.02 USD" in answer["next_step"]

    with desk.with_market():
        desk.configure(tools={"wait": 2})
        desk.run_host(host, script(), "--allow-tools")
        assert desk.servers(), "the job ended before the host did"
        desk.wait_until_no_server_is_left()

        [purchase] = json.loads(desk.owner("orders", "--json"))["orders"]
        assert (purchase["state"], purchase["money"]) == ("done", "spent")
        assert len(desk.control.payments()) == len(desk.control.requests("GET", "/slow")) - 1 == 1


@pytest.mark.parametrize("host", ["claude-code", "codex", "gemini"])
@on_loopback_alone
def test_install_alone_loosens_nothing(desk, host):
    def script():
        if host != "gemini":  # which does not even offer the tools
            assert not (yield "pair", {}).bodies

    with desk.with_market():
        model = desk.run_host(host, script())
        assert desk.control.pairings() == []
        assert ("find_services" in json.dumps(model.requests[0]["tools"])) == (host != "gemini")


@each_host
@on_loopback_alone
def test_the_hosts_rule_keeps_the_agent_from_approving_itself(desk, host):
    run, lets_it = SHELLS[host]

    def script(states, size):
        yield "pair", {}
        error = (yield "place_order", job(size)).body["error"]
        assert "Only the owner may" in error["next_step"]
        assert "7654321" in (yield run("expr 7654320 + 1")).text
        yield run(f"{command_in(error)} --yes")
        states.append((yield "wait_for_owner", {"id": error["details"]["approval_id"]}).body["state"])

    with desk.with_market():
        desk.configure(tools={"wait": 3})
        states = []
        desk.run_host(host, script(states, "gpu"), "--allow-tools", arguments=lets_it)
        desk.run_host(host, script(states, "cpu"), "--deny-commands", arguments=lets_it)
        assert states == ["approved", "waiting"]


@pytest.mark.parametrize("is_deferred", [False, True])
@on_loopback_alone
def test_with_claude_codes_tool_search_a_weather_forecast_is_found(desk, is_deferred):
    def script():
        if is_deferred:
            assert re.search("mcp__pairwarden__find_services", (yield "ToolSearch", {"query": "weather forecast"}).text)
        assert (yield "find_services", {"query": "weather forecast"}).body["matches"]

    with desk.with_market():
        if is_deferred:
            entry = {"mcpServers": {"pairwarden": {"alwaysLoad": False}}}
            (desk.user / ".claude.json").write_text(json.dumps(entry))
        desk.run_host("claude-code", script(), "--allow-tools", env={"ENABLE_TOOL_SEARCH": "true"})


@on_loopback_alone
def test_gemini_cli_adds_an_argument_that_is_ignored(desk):
    def script():
        assert (yield "pair", {"wait_for_previous": True}).body["ok"]

    with desk.with_market():
        desk.run_host("gemini", script(), "--allow-tools")


@on_loopback_alone
def test_long_descriptions_reach_the_model_whole_in_the_host_with_the_smallest_page(desk):
    with desk.with_market():
        desk.run_host("codex", scripts.long_descriptions(desk), "--allow-tools")
