"""The tool list is a public API. `UPDATE_SNAPSHOTS=1 pytest` rewrites the snapshots, for review."""

import json
import os
import re
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from pairwarden.tools.connection_tools import CONNECTION_TOOLS
from pairwarden.tools.inventory import TOOLS
from tests.support.connections import add_connections

SNAPSHOTS = Path(__file__).with_name("snapshots")
WRITES = {"request_challenge", "pair", "update_pairing", "revoke_pairing", "place_order", "confirm_order"} | {
    "dispute_order",
    "connect",
    "call_capability",
}
LOCAL = {"get_status", "list_purchases", "wait_for_owner"}


async def listed(model):
    tools = (await model.client.list_tools()).tools
    return [tool.model_dump(mode="json", by_alias=True, exclude_none=True) for tool in tools]


@pytest.fixture
async def tools(rig, era):
    add_connections(rig, "shop")
    async with rig.serve(mode=era) as model:
        return await listed(model)


async def test_every_tool_matches_its_snapshot(tools):
    if os.environ.get("UPDATE_SNAPSHOTS"):
        for tool in tools:
            path = SNAPSHOTS / f"{tool['name']}.json"
            if not path.exists() or json.loads(path.read_text(encoding="utf-8")) != tool:
                path.write_text(json.dumps(tool, indent=2) + "\n", encoding="utf-8")
    kept = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in SNAPSHOTS.glob("*.json")}
    assert {tool["name"]: tool for tool in tools} == kept


async def test_every_schema_is_flat_and_free_of_secrets(tools):
    for tool in tools:
        schema = tool["inputSchema"]
        Draft202012Validator.check_schema(schema)
        assert not re.search(r'"(\$ref|\$defs|anyOf|oneOf|allOf)"', json.dumps(schema)), tool["name"]
        assert "outputSchema" not in tool
        for name, field in schema["properties"].items():
            assert re.fullmatch(r"[a-z]+(_[a-z]+)*", name)
            assert not re.search("token|secret|signature|credential|private|api_key|password", name)
            kind, null = (field["type"], "null") if name in schema.get("required", ()) else field["type"]
            assert kind in ("string", "integer", "boolean", "array", "object") and null == "null"
            assert "properties" not in field and not isinstance(field.get("additionalProperties"), bool)
            assert kind != "array" or field["items"] == {"type": "string"}


async def test_every_tool_is_plainly_named_described_and_honestly_annotated(tools):
    assert len({tool["name"] for tool in tools}) == len(tools)
    for tool in tools:
        hints = tool["annotations"]
        assert re.fullmatch(r"[a-z_]{4,24}", tool["name"]) and tool["title"] and 40 < len(tool["description"]) < 400
        assert hints["readOnlyHint"] == (tool["name"] not in WRITES)
        assert hints["openWorldHint"] == (tool["name"] not in LOCAL)
        assert hints["readOnlyHint"] or {"destructiveHint", "idempotentHint"} <= hints.keys()
        if "idempotency_key" in tool["inputSchema"]["properties"]:
            assert hints["destructiveHint"] and "money" in tool["description"]


async def test_all_tools_together_fit_in_twelve_kilobytes(tools):
    shown = {tool["name"]: {key: tool[key] for key in ("name", "description", "inputSchema")} for tool in tools}
    sizes = {name: len(json.dumps(tool, separators=(",", ":")).encode()) for name, tool in shown.items()}
    assert shown.keys() == TOOLS.keys() and sum(sizes.values()) <= 12_000, sizes


async def test_the_list_keeps_its_order_and_grows_only_with_a_connection(rig, era):
    async with rig.serve(mode=era) as model:
        before = await listed(model)
        await model.ok("pair")
        assert await listed(model) == before
    assert [tool["name"] for tool in before] == [name for name in TOOLS if name not in CONNECTION_TOOLS.by_name]
    add_connections(rig, "shop")
    async with rig.serve(mode=era) as model:
        assert [tool["name"] for tool in await listed(model)] == list(TOOLS)
