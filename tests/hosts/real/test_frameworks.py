"""The examples as they stand, and the frameworks' own defaults, with a scripted model."""

import json
import re
import subprocess
from functools import partial

import pytest

from tests.hosts.real import scripts
from tests.hosts.real.isolation import on_loopback_alone
from tests.hosts.real.programs import FRAMEWORKS, framework
from tests.hosts.real.scripts import job, studio
from tests.support.peers import ROOT

pytestmark = pytest.mark.slow

EXAMPLES = ["openai_agents", "pydantic_ai_agent", "langchain_agent", "google_adk"]
DEFAULTS = "tests/hosts/programs/defaults.py"
SCREEN_LINES = 45


def with_defaults(name):
    return lambda url: framework(DEFAULTS, url, name)


def test_each_example_is_tested_and_fits_on_a_screen():
    lengths = {file.stem: len(file.read_text().splitlines()) for file in (ROOT / "examples").glob("*.py")}
    assert set(lengths) == {"mcp_client", *EXAMPLES} and max(lengths.values()) <= SCREEN_LINES


@pytest.mark.parametrize("example", EXAMPLES)
@on_loopback_alone
def test_an_example_buys_and_its_model_gets_everything(desk, example):
    with desk.with_embedded_sandbox():
        desk.run(partial(framework, f"examples/{example}.py"), scripts.tour(desk))
    assert "Done." in desk.output
    desk.wait_until_no_server_is_left()


@on_loopback_alone
def test_the_plain_client_gets_through_an_approval_and_a_slow_order_and_prints_a_long_result_or_a_refusal(desk):
    start = partial(subprocess.Popen, [FRAMEWORKS, ROOT / "examples" / "mcp_client.py"], env=desk.env, text=True)
    with desk.with_embedded_sandbox():
        desk.control.set_service("svc_price_feed", price="2", result=scripts.ROWS)
        with start(stdout=subprocess.PIPE) as client:
            desk.owner("approve", re.search(r"apr_\w+", client.stdout.readline())[0], "--yes", "--sandbox")
            *_, paid, result = client.stdout.read().splitlines()
        assert (client.returncode, paid, json.loads(result)) == (0, "Paid 2 USDC", scripts.ROWS)

        desk.configure(tools={"wait": 1})
        desk.control.set_service("svc_price_feed", price="0.5", result="late")
        desk.control.add_fault("POST", "/execute$", delay=4)
        with start(stdout=subprocess.PIPE) as client:
            assert client.stdout.read().splitlines() == ["Paid 0.5 USDC", "late"]

        desk.control.set_service("svc_price_feed", price="6")
        with start(stderr=subprocess.PIPE) as client:
            assert "AGENT_SPEND_LIMIT_EXCEEDED: This costs 6 USDC" in client.stderr.read()


@pytest.mark.parametrize("name", ["openai-agents", "google-adk"])
@on_loopback_alone
def test_after_a_time_out_of_five_seconds_the_purchase_is_named_and_answers_come_sooner(desk, name):
    def script():
        assert not (yield studio("GET /slow", seconds=20)).bodies
        [lost] = (yield "get_status", {}).body["unanswered_purchases"]
        assert "0.02 USD" in lost["next_step"]
        answers = [(yield "get_call", {"call_id": lost["purchase_id"]}).body]
        while answers[-1]["status"] == "pending":
            answers.append((yield "get_call", {"call_id": lost["purchase_id"]}).body)
        assert len(answers) > 1 and answers[-1]["result"]["answer"] == 42

    with desk.with_market():
        desk.run(with_defaults(name), script())
        assert len(desk.control.payments()) == 1


@pytest.mark.parametrize("name", ["openai-agents", "google-adk"])
@on_loopback_alone
def test_with_a_short_wait_five_seconds_are_enough(desk, name):
    def script():
        assert (yield from scripts.slow_job(8))["result"]["answer"] == 42

    with desk.with_market():
        desk.configure(tools={"wait": 3})
        desk.run(with_defaults(name), script())


@on_loopback_alone
def test_in_openais_strict_mode_each_argument_can_be_left_unset(desk):
    def script():
        yield "pair", {"denied_service_ids": ["svc_door"]}
        tools = {tool["name"]: tool for tool in models[0].requests[0]["tools"]}
        for name, given in (("list_services", {}), ("update_pairing", {"status": "paused"})):
            schema = tools[name]["parameters"]
            assert tools[name]["strict"] and set(schema["required"]) == set(schema["properties"])
            assert all("null" in field["type"] and "enum" not in field for field in schema["properties"].values())
            answer = (yield name, dict.fromkeys(schema["required"]) | given).body
            assert answer["ok"], answer
        assert (answer["status"], answer["policy"]["denied_service_ids"]) == ("paused", ["svc_door"])

    models = []
    with desk.with_market():
        desk.run(with_defaults("openai-strict"), script(), on_model=models.append)


@on_loopback_alone
def test_google_genai_takes_the_session_as_its_tools(desk):
    def script():
        assert (yield "pair", {}).body["ok"]
        assert (yield "place_order", scripts.PRICE).body["paid"]["amount"] == "0.01"
        assert "use max_price" in (yield "place_order", scripts.PRICE | {"maxprice": "1"}).body["error"]["message"]

    with desk.with_market():
        desk.run(with_defaults("google-genai"), script())


@on_loopback_alone
def test_a_paid_call_of_55_seconds_arrives_through_a_server_that_is_started_for_each_call(desk):
    def script():
        yield "pair", {}
        error = (yield "place_order", job("cpu")).body["error"]
        assert "approval_url" not in error["details"] and "http://" not in error["next_step"]
        assert (yield from scripts.slow_job(55))["result"]["answer"] == 42

    with desk.with_market():
        python = ROOT / ".venv-peers" / "bin" / "python"  # it needs an older `mcp` than the other frameworks
        desk.run(partial(framework, "tests/hosts/programs/server_per_call.py", python=python), script())
        desk.wait_until_no_server_is_left()
        assert len(desk.control.payments()) == 1
        assert len(desk.control.requests("GET", "/slow")) == 2  # one to learn the price, and one with the payment
