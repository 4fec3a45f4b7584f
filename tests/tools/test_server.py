"""What the server offers beside its tools, and how it behaves without good settings."""

import re

import pytest
from mcp import MCPError

from pairwarden.tools.inventory import TOOLS
from pairwarden_sandbox import MACHINE_ID
from tests.support.calls import Buyer
from tests.support.connections import add_connections
from tests.support.market import SEARCH


async def test_an_order_reports_its_progress(model):
    heard = []

    async def on_progress(progress, total, message):
        heard.append((progress, message))

    order = await model.order("svc_price_feed")
    result = await model.client.call_tool("place_order", order, progress_callback=on_progress)
    counts, steps = zip(*heard, strict=True)
    assert not result.is_error and list(counts) == sorted(set(counts))
    assert steps.index("creating") < steps.index("paying") < steps.index("executing")


async def test_the_prompt_and_the_instructions_name_real_tools(model):
    (prompt,) = (await model.client.list_prompts()).prompts
    filled = await model.client.get_prompt(prompt.name, {"need": "a price for PEAQ", "max_price": "0.05"})
    text = filled.messages[0].content.text
    assert "a price for PEAQ" in text and "at most 0.05 dollars" in text
    for words in (text, model.client.instructions):
        assert re.search("find_services.*pair", words)
    assert {"pair", "search_market", "find_services"} <= TOOLS.keys()
    with pytest.raises(MCPError, match="needs the argument need"):
        await model.client.get_prompt(prompt.name, {})


async def test_what_the_instructions_promise_about_repeats_is_true(rig, model):
    assert "same key never pays twice" in model.client.instructions
    assert "Without a key, repeating a call that has finished can pay again" in model.client.instructions
    add_connections(rig, "shop")
    shop = Buyer(model, "shop")

    for key, payments in (("a", 1), ("a", 1), ("b", 2), (None, 3), (None, 4)):
        await shop.ok("GET /weather", idempotency_key=key)
        assert len(rig.control.payments()) == payments


async def test_an_unknown_tool_is_a_protocol_error(model):
    with pytest.raises(MCPError, match="Unknown tool: sign_message"):
        await model.client.call_tool("sign_message", {"text": "anything"})


async def test_status_needs_no_network(rig, model):
    await model.buy("svc_compute_cpu")
    rig.control.clear_requests()
    status = await model.ok("get_status")
    assert (status["machines"], status["sandbox"], status["frozen"]) == ([MACHINE_ID], False, False)
    assert (status["limits"]["remaining"], status["unfinished_purchases"]) == ("8.8", [])
    assert rig.control.count() == 0


async def test_without_settings_the_tools_say_what_to_set(rig, era):
    (rig.home / "config.toml").unlink()
    async with rig.serve(mode=era) as model:
        assert " init " in (await model.ok("get_status"))["next_step"]
        assert "PAIRWARDEN_MACHINE_ID" in (await model.refused("NOT_CONFIGURED", "pair"))["message"]
        assert "PEAQOS_ORCHESTRATION_URL" in (await model.refused("NOT_CONFIGURED", "list_services"))["message"]


async def test_settings_that_break_while_running_stop_spending_until_fixed(rig, model):
    order = await model.order("svc_price_feed")
    rig.configure(limits={"daily": "lots"})
    assert "limits.daily" in (await model.refused("NOT_CONFIGURED", "place_order", **order))["message"]
    await model.refused("NOT_CONFIGURED", "search_market", **SEARCH)
    rig.configure(limits={"daily": "10"})
    await model.ok("place_order", **order)
