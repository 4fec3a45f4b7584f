"""The example for Claude Desktop, launched as that host would: few variables, and the root as its folder."""

import json
import sys
from pathlib import Path

import pytest
from mcp import Client, StdioServerParameters

from tests.support.peers import ROOT
from tests.support.rig import Model

pytestmark = pytest.mark.slow

PLACEHOLDER = "/absolute/path/to/pairwarden/.venv/bin"


async def test_it_buys_something(tmp_path):
    config = json.loads((ROOT / "claude_desktop_config.example.json").read_text(encoding="utf-8"))
    entry = config["mcpServers"]["pairwarden-sandbox"]
    assert entry["command"].startswith(PLACEHOLDER)
    command = entry["command"].replace(PLACEHOLDER, str(Path(sys.executable).parent))
    env = {"HOME": str(tmp_path), "PATH": "/usr/bin:/bin", **entry.get("env", {})}
    server = StdioServerParameters(command=command, args=entry["args"], env=env, cwd="/")
    async with Client(server, mode="legacy") as client:
        model = Model(client)
        await model.ok("pair")
        order = await model.buy("svc_price_feed")
        assert (order["status"], order["paid"]["amount"]) == ("confirmed", "0.01")
        assert (await model.ok("get_status"))["sandbox"] is True
