"""The commands that go on running, and the demo."""

import json
import signal

import httpx

from pairwarden_sandbox import MACHINE_ID
from tests.commands.inventory import runs
from tests.support.fleet import tool_call
from tests.support.rig import HELLO


@runs("serve")
def test_a_server_on_stdio_finishes_an_order_that_an_earlier_one_paid_for(owner, known):
    with owner.start("serve", stop=None) as server:
        server.send({"id": 0, "method": "initialize", "params": HELLO})
        server.prints('"serverInfo"')
        server.send({"method": "notifications/initialized"})
        server.send(tool_call("place_order", **known.undelivered_request))
        answer = json.loads(server.prints('.*"structuredContent".*'))["result"]["structuredContent"]
    assert answer["ok"] and answer["result"] and answer["purchase_id"] == known.undelivered_order, answer
    assert [each["amount"] for each in owner.control.payments()].count("0.1") == 1


@runs("console")
def test_the_console_signs_the_owner_in_and_shows_the_records(owner, known):
    with owner.start("console") as console:
        link = console.prints(r"http://\S+/sign-in/\S+")
        with httpx.Client(headers={"origin": link.partition("/sign-in/")[0]}, trust_env=False, timeout=120) as browser:
            overview = browser.post(link, follow_redirects=True)
            assert known.approval in overview.text
            browser.base_url = overview.url
            assert known.wallet in browser.get("wallet").text
            assert "GET /report" in browser.get(f"orders/{known.unanswered_call}").text
            assert browser.get(f"orders/{known.picture}/result").content == known.picture_bytes


@runs("sandbox")
def test_the_sandbox_serves_the_state_that_it_is_given(owner):
    owner.control.add_machines(["mach_second"])
    with owner.start("sandbox", "--port", "0", "--state-dir", "market", status=128 + signal.SIGINT) as sandbox:
        url = sandbox.prints(r"http://127.0.0.1:\d+")
        machines = httpx.get(f"{url}/api/v1/machines", trust_env=False, timeout=120).json()["items"]
    assert {machine["id"] for machine in machines} == {MACHINE_ID, "mach_second"}


@runs("demo")
def test_the_demo_buys_and_leaves_the_home_alone(owner):
    before = owner.in_process.json("audit", "verify")
    printed = owner.run("demo")
    assert "Paid 4 USDC by x402" in printed and "AGENT_SPEND_LIMIT_EXCEEDED" in printed
    assert owner.in_process.json("audit", "verify") == before
