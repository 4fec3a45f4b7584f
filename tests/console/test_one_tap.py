"""From enrolling to the agent's result, in real Chromium with a virtual authenticator, beside real processes."""

import json
import socket

import anyio
import psutil
import pytest

from tests.support.browser import (
    PHONE,
    chromium,
    page_with_authenticator,
    running_command,
    running_console,
    signed_in_page,
)
from tests.support.https_proxy import https_proxy
from tests.support.waiting import together

expect = pytest.importorskip("playwright.async_api").expect

POST = "([path, body]) => fetch(path, { method: 'POST', body: new URLSearchParams(body) }).then((got) => got.status)"


@pytest.fixture
async def browser():
    async with chromium() as browser:
        yield browser


@pytest.fixture
async def agent(live):
    live.configure(limits={"approval_above": "1"})
    async with live.serve() as agent:
        await agent.ok("pair")
        yield agent


async def ask(agent, service_id):
    order = await agent.order(service_id)
    details = (await agent.refused("APPROVAL_REQUIRED", "place_order", **order))["details"]
    return order, details["approval_id"], details["approval_url"]


async def wait_and_buy(agent, order, approval_id):
    while (await agent.ok("wait_for_owner", id=approval_id))["state"] == "waiting":
        pass
    return await agent.ok("place_order", **order)


async def enrol(live, phone, *arguments):
    with running_command(live, "passkeys", "add", *arguments) as command:
        await phone.goto(command.link)
        await phone.get_by_role("button", name="Create a passkey").click()
        await expect(phone.get_by_role("heading", name="Your passkey is ready")).to_be_visible()
        assert await anyio.to_thread.run_sync(command.process.wait) == 0


def deciders(live):
    entries = json.loads(live.owner("audit", "list", "--json").stdout)["entries"]
    return sorted(
        entry["details"]["by"] for entry in entries if entry["event"] in ("approval.approved", "approval.denied")
    )


def ports_of_server():
    servers = [child for child in psutil.Process().children(recursive=True) if "serve" in child.cmdline()]
    return [each.laddr.ip for server in servers for each in server.net_connections() if each.status == "LISTEN"]


async def test_one_tap_with_no_console_running_and_the_three_refusals(live, browser, agent):
    assert ports_of_server() == []
    phone = await page_with_authenticator(browser, viewport=PHONE)
    order, approval_id, link = await ask(agent, "svc_compute_gpu")
    other_order, _, other_link = await ask(agent, "svc_compute_cpu")
    assert ports_of_server() == ["127.0.0.1"]
    await enrol(live, phone)
    await phone.goto(link)
    await expect(phone.get_by_role("article")).to_contain_text("4.00 USD")
    assert await phone.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth")
    approve = phone.get_by_role("button", name="Approve")
    await expect(approve).to_be_in_viewport()

    assert await phone.evaluate(POST, [link, "decision=approve"]) == 403  # the link alone
    await phone.route(link, lambda route: route.abort() if route.request.method == "POST" else route.continue_())
    async with phone.expect_request(lambda request: request.url == link and request.method == "POST") as unsent:
        await approve.click()
    await expect(phone.get_by_role("article").get_by_role("alert")).to_contain_text("did not answer")
    await phone.unroute(link)
    assert await phone.evaluate(POST, [other_link, (await unsent.value).post_data]) == 403  # made for another request
    await agent.refused("APPROVAL_REQUIRED", "place_order", **order)

    async with phone.expect_request(lambda request: request.url == link and request.method == "POST") as sent:
        bought, _ = await together(wait_and_buy(agent, order, approval_id), approve.click())

    assert bought["paid"]["amount"] == "4" and bought["result"]
    await expect(phone.get_by_text("The agent has gone ahead.")).to_be_visible()
    assert await phone.evaluate(POST, [link, (await sent.value).post_data]) == 403  # replayed
    await agent.refused("APPROVAL_REQUIRED", "place_order", **other_order)
    [by] = deciders(live)
    assert by.startswith("owner, with the passkey key_") and len(live.control.payments()) == 1
    assert await phone.context.cookies() == phone.complaints == []


async def test_the_link_leads_a_signed_in_browser_into_the_console_and_no_other(live, browser, agent):
    order, _, link = await ask(agent, "svc_compute_gpu")
    with running_console(live) as console:
        page = await signed_in_page(browser, console.link)
        stranger = await (await browser.new_context()).new_page()
        await stranger.goto(link)
        await expect(stranger.get_by_text("This browser is not signed in")).to_be_visible()
        await expect(stranger.get_by_role("button")).to_have_count(0)

        await page.goto(link)
        await page.get_by_role("button", name="Approve").click()
        await expect(page.get_by_role("article")).to_contain_text("Approved")

    assert (await agent.ok("place_order", **order))["paid"]["amount"] == "4"


async def test_a_named_approver_decides_and_signs_in_through_an_https_proxy(live, browser, agent, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    phone = await page_with_authenticator(browser, viewport=PHONE, ignore_https_errors=True)
    async with https_proxy(tmp_path, port) as url:
        live.configure(console={"url": url, "port": port})
        with running_console(live) as console:
            assert console.link == url
            await enrol(live, phone, "Ana")
            order, approval_id, link = await ask(agent, "svc_compute_gpu")
            unwanted, _, _ = await ask(agent, "svc_compute_cpu")
            assert link == f"{url}/approve/{approval_id}" and ports_of_server() == []
            await phone.goto(link)
            await phone.get_by_role("button", name="Approve").click()
            assert (await wait_and_buy(agent, order, approval_id))["paid"]["amount"] == "4"

            await phone.goto(url)
            await phone.get_by_role("button", name="Sign in with a passkey").click()
            await phone.get_by_role("button", name="Deny").click()
            await expect(phone.get_by_text("Denied", exact=True)).to_be_visible()

    await agent.refused("APPROVAL_DENIED", "place_order", **unwanted)
    assert [by.partition(" key_")[0] for by in deciders(live)] == ["Ana, in the console", "Ana, with the passkey"]
    assert phone.complaints == []
