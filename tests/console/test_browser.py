"""The console in real Chromium, beside a real server and sandbox."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.browser import PHONE, chromium, running_console, signed_in_page

expect = pytest.importorskip("playwright.async_api").expect

HOSTILE_NAME = '<img src=x onerror="document.title=1"><a href="/x">Pay</a>\x1b[2J\u202egnp'
SHOWN_NAME = '<img src=x onerror="document.title=1"><a href="/x">Pay</a>[2Jgnp'


@pytest.fixture
async def browser():
    async with chromium() as browser:
        yield browser


@pytest.fixture
def console(live):
    live.configure(limits={"approval_above": "1"})
    with running_console(live) as console:
        yield console


@pytest.fixture
async def agent(live, browser, console):
    async with live.serve() as agent:
        await agent.ok("pair")
        yield agent


async def ask(agent, service_id, **arguments):
    order = await agent.order(service_id, **arguments)
    refusal = await agent.refused("APPROVAL_REQUIRED", "place_order", **order)
    return order, refusal["details"]["approval_id"]


async def settled_card(page, approval_id):
    await page.locator(f"#{approval_id}:not([data-settling])").wait_for()
    return page.locator(f"#{approval_id}")


async def test_the_owner_approves_by_keyboard_denies_and_freezes(live, browser, console, agent):
    page = await signed_in_page(browser, console.link)
    await expect(page.get_by_text("Nothing waits for you")).to_be_visible()
    order, approval_id = await ask(agent, "svc_compute_gpu")
    card = await settled_card(page, approval_id)
    await expect(card).to_contain_text("route-planner:2")
    await expect(card).to_contain_text("4.00 USD")
    assert (await page.title()).startswith("(1) ")

    for key in ("Tab", "Enter", "Tab"):  # the skip link, then the first control of the page
        await page.keyboard.press(key)
    await expect(card.get_by_role("button", name="Approve")).to_be_focused()
    assert live.control.payments() == []
    await page.keyboard.press("Enter")
    await expect(card).to_contain_text("Approved")
    await expect(card).to_be_focused()
    assert (await agent.ok("place_order", **order))["paid"]["amount"] == "4"
    assert len(live.control.payments()) == 1
    await expect(page.get_by_text("6.00 left of 10.00 USD")).to_be_visible()

    order, approval_id = await ask(agent, "svc_compute_cpu")
    card = await settled_card(page, approval_id)
    await page.route("**/approvals/*", lambda route: route.abort(), times=1)
    await card.get_by_role("button", name="Deny").click()
    await expect(card.get_by_role("alert")).to_have_text("The console did not answer.")
    await settled_card(page, approval_id)
    await expect(card.get_by_role("alert")).to_be_visible()
    await card.get_by_role("button", name="Deny").click()
    await expect(card).to_contain_text("Denied")
    await agent.refused("APPROVAL_DENIED", "place_order", **order)

    cheap = await agent.order("svc_price_feed")
    await page.get_by_role("link", name="Audit log").click()
    await page.get_by_role("button", name="Freeze spending").click()
    await expect(page.get_by_text("Frozen.", exact=True)).to_be_visible()
    await agent.refused("FROZEN", "place_order", **cheap)
    await page.get_by_role("link", name="Unfreeze").click()
    await page.get_by_role("button", name="Unfreeze").click()
    await expect(page.get_by_text("Not frozen.")).to_be_visible()
    await agent.ok("place_order", **cheap)
    assert page.complaints == []


async def test_updates_move_nothing_and_say_when_the_console_is_gone(browser, console, agent):
    _, first = await ask(agent, "svc_compute_gpu")
    _, second = await ask(agent, "svc_compute_cpu")
    page = await signed_in_page(browser, console.link, viewport=PHONE)
    await page.get_by_text("Show as a table").click()
    approve = page.locator(f"#{second}").get_by_role("button", name="Approve")
    await approve.focus()
    place, scrolled = await approve.bounding_box(), await page.evaluate("scrollY")
    assert scrolled > 0

    without_script = await signed_in_page(browser, console.press_enter(), java_script_enabled=False)
    await without_script.locator(f"#{first}").get_by_role("button", name="Deny").click()
    await expect(without_script.get_by_text("Denied")).to_be_visible()
    await expect(without_script.get_by_role("button", name="Approve")).to_have_count(0)
    _, third = await ask(agent, "svc_charging")
    await without_script.get_by_role("button", name="Freeze spending").click()

    await expect(page.get_by_text("Frozen.", exact=True)).to_be_visible()
    await expect(page.locator(f"#{first}")).to_contain_text("Denied")
    await expect(page.locator(f"#{third}")).to_be_attached()
    await expect(approve).to_be_focused()
    assert (await approve.bounding_box(), await page.evaluate("scrollY")) == (place, scrolled)
    await expect(page.locator("details[open]")).to_contain_text("Show as a table")

    console.process.kill()
    await expect(page.locator("#warning")).to_contain_text("not answering")


async def test_a_card_that_has_just_appeared_ignores_a_click(browser, console, agent):
    page = await signed_in_page(browser, console.link)
    await page.evaluate(
        """new MutationObserver((_, observer) => {
            const approve = document.querySelector("[data-approval] button");
            if (approve) { observer.disconnect(); approve.click(); window.clicked = true; }
        }).observe(document.body, { childList: true, subtree: true })"""
    )
    decisions = []
    page.on("request", lambda request: request.method == "POST" and decisions.append(request))
    order, approval_id = await ask(agent, "svc_compute_gpu")
    await settled_card(page, approval_id)
    assert await page.evaluate("window.clicked") and decisions == []
    await agent.refused("APPROVAL_REQUIRED", "place_order", **order)


async def test_a_sellers_text_stays_text_and_every_page_fits_a_phone(live, browser, console, agent):
    result = {"url": "https://seller.example/" + "x" * 300, "page": "<script>document.title=1</script>"}
    live.control.set_service("svc_price_feed", name=HOSTILE_NAME, result=result)
    live.control.set_service("svc_compute_gpu", name=HOSTILE_NAME)
    await agent.buy("svc_price_feed")
    await ask(agent, "svc_compute_gpu", input={"image": "</pre><b>" + "w" * 300 + "\u202e"})
    page = await signed_in_page(browser, console.link, viewport=PHONE)

    async def check():
        await page.wait_for_load_state()
        await page.evaluate("document.querySelectorAll('details').forEach((details) => details.open = true)")
        assert await page.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth")
        assert await page.locator("main :is(img, script, b, a[href='/x'], a[href^=http])").count() == 0
        assert not {"\x1b", "\u202e"} & set(await page.content())

    await expect(page.get_by_role("heading", name=SHOWN_NAME)).to_be_visible()
    await expect(page.locator("[data-approval] pre")).to_contain_text("w" * 300 + "\\u202e")
    await check()
    for link in ("Pairings", "Audit log", "Verify", "Orders", SHOWN_NAME):
        await page.get_by_role("link", name=link).click()
        await check()
    await expect(page.get_by_text(result["url"])).to_be_visible()
    assert page.complaints == []


async def test_another_local_server_gets_no_cookie_and_cannot_frame_the_console(browser, console):
    page = await signed_in_page(browser, console.link)
    cookies = []

    class Neighbour(BaseHTTPRequestHandler):
        def do_GET(self):
            cookies.append(self.headers["Cookie"])
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(f'<iframe src="{overview}"></iframe>'.encode())

    overview = page.url
    with ThreadingHTTPServer(("127.0.0.1", 0), Neighbour) as neighbour:
        threading.Thread(target=neighbour.serve_forever).start()
        try:
            await page.goto(f"http://127.0.0.1:{neighbour.server_port}/")
        finally:
            neighbour.shutdown()
    assert set(cookies) == {None}
    assert "Overview" not in await page.frames[1].content()
