"""The MCP project's own checkers: its conformance scenarios and its Inspector."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from pairwarden_sandbox.process import running_sandbox
from tests.support.fleet import replica
from tests.support.peers import NO_TELEMETRY, node_tool
from tests.support.rig import LiveRig

# The others need tools of the checker's own making, or features that are optional.
SCENARIOS = [
    "server-initialize",
    "ping",
    "tools-list",
    "resources-list",
    "prompts-list",
    "dns-rebinding-protection",
    "server-sse-multiple-streams",
]
TOOL_ERROR = 5  # the Inspector's exit code for a result with isError


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    with running_sandbox() as sandbox:
        yield LiveRig(tmp_path_factory.mktemp("checkers") / "home", sandbox)


@pytest.fixture(scope="module")
def open_url(live):
    with replica(live, "--sandbox", name="open") as running:
        yield f"{running.url}/mcp"


@pytest.fixture
def run(tmp_path):
    env = {
        "PATH": os.environ["PATH"],
        "HOME": str(tmp_path),
        "MCP_INSPECTOR_SECRET_STORE": "memory",
        "MCP_STORAGE_DIR": str(tmp_path),
        "MCP_CATALOG_PATH": str(tmp_path / "mcp.json"),
        "MCP_CLIENT_CONFIG_PATH": str(tmp_path / "client.json"),
        **NO_TELEMETRY,
    }

    def run(tool, *arguments, exit_code=0):
        command = [node_tool(tool), *arguments]
        done = subprocess.run(command, env=env, cwd=tmp_path, input="", capture_output=True, text=True, timeout=240)
        assert done.returncode == exit_code, done.stdout + done.stderr
        return done.stdout

    return run


def calling(tool, **arguments):
    return ["--method", "tools/call", "--tool-name", tool, "--tool-args-json", json.dumps(arguments)]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_conformance(run, open_url, scenario):
    assert " 0 failed" in run("conformance", "server", "--url", open_url, "--scenario", scenario)


def test_the_inspector_on_stdio(run, live):
    server = ["--cli", str(Path(sys.executable).with_name("pairwarden")), "serve"]
    env = [word for name, value in live.env.items() for word in ("-e", f"{name}={value}")]
    tools = json.loads(run("mcp-inspector", *server, "--method", "tools/list", "--strict", *env))["tools"]
    assert "place_order" in [tool["name"] for tool in tools]
    listed = json.loads(run("mcp-inspector", *server, *calling("list_services", limit=3), *env))
    assert len(listed["structuredContent"]["services"]) == 3


@pytest.mark.parametrize("era", ["legacy", "modern"])
def test_the_inspector_over_http_with_a_token(run, live, era):
    token = json.loads(live.owner("agents", "add", era, "--daily", "3", "--json").stdout)["token"]
    with replica(live) as running:
        server = ["--cli", f"{running.url}/mcp", "--transport", "http", "--protocol-era", era]
        server += ["--header", f"Authorization: Bearer {token}", "--stored-auth-only"]
        status = json.loads(run("mcp-inspector", *server, *calling("get_status")))
        assert status["structuredContent"]["limits"]["daily"] == "3"
        refusal = run("mcp-inspector", *server, *calling("place_order", quote_id="none"), exit_code=TOOL_ERROR)
        assert json.loads(refusal)["structuredContent"]["error"]["code"] == "NOT_FOUND"
