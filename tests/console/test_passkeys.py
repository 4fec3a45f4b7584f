"""What a link and a passkey can and cannot do, on loopback and behind a proxy."""

import json
import re
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

import httpx
import pytest

from pairwarden.console.address import Address
from pairwarden.console.app import build_app, build_link_app
from pairwarden.console.sessions import Sessions
from pairwarden.errors import PairwardenError
from pairwarden.owner import decisions, passkeys
from tests.support.authenticator import PRESENT, Authenticator
from tests.support.owner import asks_approval, logged

LOCAL, PUBLIC = "http://localhost:4800", "https://pay.example"


class Browser:
    def __init__(self, runtime, client, origin):
        self.runtime = runtime
        self.client = client
        self.origin = origin

    async def invitation(self, name="owner", is_owner=True, site=None):
        site = site or urlsplit(self.origin).hostname
        _, token = await self.runtime.store.write(lambda tx: passkeys.invite(tx, name, site, is_owner=is_owner))
        return f"/enrol/{token}"

    async def enrol(self, *who):
        device, path = Authenticator(self.origin), await self.invitation(*who)
        made = await self.client.post(path, data={"credential": device.create(await self.options(path))})
        assert "Your passkey is ready" in made.text
        return device

    async def options(self, path, **form):
        return (await self.client.post(f"{path}/options", data=form)).json()

    async def signed(self, device, approval_id, decision="approve"):
        options = await self.options(f"/approve/{approval_id}", decision=decision)
        return {"decision": decision, "credential": device.get(options)}

    async def send(self, approval_id, form):
        return (await self.client.post(f"/approve/{approval_id}", data=form)).status_code

    async def state(self, approval_id):
        return (await decisions.approval(self.runtime, approval_id)).state

    async def sign_in(self, device):
        self.answer = {"credential": device.get(await self.options("/sign-in/passkey"))}
        overview = await self.client.post("/sign-in/passkey", data=self.answer)
        self.home, self.csrf = overview.url.path, re.search(r'name="csrf" value="([^"]+)"', overview.text)[1]
        return overview

    async def submit(self, page, **form):
        return (await self.client.post(self.home + page, data={"csrf": self.csrf, **form})).status_code


@pytest.fixture
async def visit(rig):
    async with rig.runtime() as runtime, AsyncExitStack() as stack:

        async def visit(origin, sessions=None):
            if origin == LOCAL:
                app = build_link_app(runtime, Address(4800))
            else:
                app = build_app(runtime, sessions or Sessions(runtime.clock), Address(4800, origin))
            options = {"base_url": origin, "headers": {"Origin": origin}, "follow_redirects": True}
            client = httpx.AsyncClient(transport=httpx.ASGITransport(app), **options)
            return Browser(runtime, await stack.enter_async_context(client), origin)

        yield visit


@pytest.fixture
async def browser(visit):
    return await visit(LOCAL)


@pytest.fixture
def ask(rig, model):
    rig.configure(limits={"approval_above": "1"})

    async def ask(image="route-planner:2"):
        return await asks_approval(model, **await model.order("svc_compute_cpu", input={"image": image}))

    return ask


@pytest.mark.parametrize("origin", [LOCAL, PUBLIC])
async def test_a_passkey_decides_one_request_signs_nobody_in_and_is_named_in_the_log(visit, ask, origin):
    browser = await visit(origin)
    device, yes, no, other = await browser.enrol("Zoë", False), await ask("a"), await ask("b"), await ask("c")

    assert await browser.send(yes, await browser.signed(device, yes)) == 200
    assert await browser.send(no, await browser.signed(device, no, "deny")) == 200

    assert [await browser.state(each) for each in (yes, no, other)] == ["approved", "denied", "waiting"]
    [entry] = await logged(browser.runtime, "approval.approved")
    assert re.fullmatch(r"Zoë, with the passkey key_\w+", entry.details["by"])
    assert not browser.client.cookies


async def test_the_link_alone_shows_the_request_and_decides_nothing(browser, ask):
    approval_id = await ask()
    page = (await browser.client.get(f"/approve/{approval_id}")).text
    assert "route-planner:2" in page and f"approve {approval_id}" in page and "<button" not in page
    assert (await browser.client.post(f"/approve/{approval_id}/options", data={"decision": "approve"})).is_error
    await browser.enrol()

    for decision in ("approve", "deny"):
        assert await browser.send(approval_id, {"decision": decision}) == 403
    assert await browser.send(approval_id, await browser.signed(Authenticator(LOCAL), approval_id)) == 403
    assert (await browser.client.get("/")).status_code == 404
    assert await browser.state(approval_id) == "waiting"


async def test_an_assertion_counts_for_one_request_one_decision_and_one_time(browser, ask):
    device, first, second = await browser.enrol(), await ask("a"), await ask("b")
    yes, no = await browser.signed(device, first), await browser.signed(device, first, "deny")

    assert await browser.send(second, yes) == 403
    assert await browser.send(first, no | {"decision": "approve"}) == 403
    assert await browser.send(first, yes) == 200
    await decisions.decide(browser.runtime, first, approve=False, by="test")
    assert await browser.send(first, yes) == 403

    assert [await browser.state(first), await browser.state(second)] == ["denied", "waiting"]


async def test_of_two_approvers_the_first_decides(browser, ask):
    one, other, approval_id = await browser.enrol("Ana"), await browser.enrol("Ben"), await ask()
    late = await browser.signed(other, approval_id)
    await browser.send(approval_id, await browser.signed(one, approval_id, "deny"))

    assert await browser.send(approval_id, late) == 409
    assert await browser.state(approval_id) == "denied"


@pytest.mark.parametrize("fault", ["another port", "no verification", "another key", "stale", "removed"])
async def test_an_assertion_with_one_fault_is_refused(rig, browser, ask, fault):
    device, approval_id = await browser.enrol(), await ask()
    if fault == "another port":
        device.origin = "http://localhost:4801"
    elif fault == "no verification":
        device.flags = PRESENT
    elif fault == "another key":
        device.key = Authenticator(LOCAL).key
    form = await browser.signed(device, approval_id)
    if fault == "stale":
        rig.pass_time(301)
    elif fault == "removed":
        await browser.runtime.store.write(lambda tx: passkeys.remove(tx, "owner"))

    assert await browser.send(approval_id, form) == 403
    assert await browser.state(approval_id) == "waiting"


async def test_a_mangled_answer_is_refused_without_a_crash(browser, ask):
    device, approval_id, path = await browser.enrol(), await ask(), await browser.invitation()
    whole = {
        f"/approve/{approval_id}": json.loads((await browser.signed(device, approval_id))["credential"]),
        path: json.loads(Authenticator(LOCAL).create(await browser.options(path))),
    }
    for target, good in whole.items():
        mangled = ["", "null", "[" * 3000, '{"id": 1}']
        for part, value in good["response"].items():
            for junk in (7, "", "é", "bnVsbA", "oQEB", value[: len(value) // 2]):
                mangled.append(json.dumps(good | {"response": good["response"] | {part: junk}}))
        for answer in mangled:
            reply = await browser.client.post(target, data={"decision": "approve", "credential": answer})
            assert reply.status_code == 403, answer
    assert await browser.send(approval_id, {"credential": "x" * 20_000}) == 413


async def test_an_invitation_makes_one_passkey_at_its_own_site_within_ten_minutes(rig, browser):
    used, late, elsewhere = [await browser.invitation(site=site) for site in (None, None, "pay.example")]
    answers = [Authenticator(LOCAL).create(await browser.options(used)) for _ in range(2)]

    assert (await browser.client.post(late, data={"credential": answers[0]})).status_code == 403
    assert [(await browser.client.post(used, data={"credential": each})).status_code for each in answers] == [200, 403]
    assert (await browser.client.get(elsewhere)).status_code == 403
    assert (await browser.client.get(late)).status_code == 200
    rig.pass_time(601)
    assert (await browser.client.get(late)).status_code == 403
    assert len(await browser.runtime.store.read(passkeys.listed)) == 1
    with pytest.raises(PairwardenError, match="all of them visible"):
        await browser.invitation("a\x1bb")


async def test_the_link_stops_showing_the_input_once_the_request_is_over(rig, browser, ask):
    approval_id = await ask("private-image")
    rig.pass_time(3601)

    page = (await browser.client.get(f"/approve/{approval_id}")).text

    assert "Expired" in page and "private-image" not in page


async def test_behind_a_proxy_only_a_passkey_signs_in_and_only_once(rig, visit):
    sessions = Sessions(rig.clock)
    browser = await visit(PUBLIC, sessions)
    client, device = browser.client, await browser.enrol()
    door = await client.get("/")
    assert door.status_code == 401 and "Sign in with a passkey" in door.text and sessions.base not in door.text
    assert (await client.post(sessions.new_link())).status_code == 404

    overview = await browser.sign_in(device)

    assert {"Secure", "HttpOnly"} <= set(overview.history[0].headers["set-cookie"].split("; "))
    assert (await client.post("/sign-in/passkey", data=browser.answer)).status_code == 403
    hosts = ("pay.example", "127.0.0.1:4800", "rebound.example")
    assert [(await client.get(browser.home, headers={"Host": host})).status_code for host in hosts] == [200, 200, 421]
    assert (await client.post("/sign-in/passkey/options", headers={"Origin": LOCAL})).status_code == 403


async def test_an_approver_can_decide_and_freeze_and_no_more_until_removed(visit, ask):
    browser, approval_id = await visit(PUBLIC), await ask()
    owners, anas = await browser.enrol(), await browser.enrol("Ana", False)
    await browser.sign_in(anas)

    assert await browser.submit(f"approvals/{approval_id}", decision="approve") == 200
    assert await browser.submit("freeze") == 200
    assert [await browser.submit(page) for page in ("unfreeze", "limits")] == [403, 403]
    assert [entry.details["by"] for entry in await logged(browser.runtime, "approval.approved")] == [
        "Ana, in the console"
    ]
    await browser.runtime.store.write(lambda tx: passkeys.remove(tx, "Ana"))
    assert (await browser.client.get(browser.home)).status_code == 401
    await browser.sign_in(owners)
    assert await browser.submit("unfreeze") == 200


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"url": "http://pay.example"}, "must start with https://"),
        ({"url": "https://192.0.2.1"}, "IP address"),
        ({"url": "https://pay.example/console"}, "no path"),
        ({"host": "0.0.0.0"}, "leaves loopback only behind"),
    ],
)
async def test_an_address_at_which_passkeys_cannot_work_is_refused(rig, table, words):
    rig.configure(console=table)
    with pytest.raises(PairwardenError, match=words):
        rig.runtime().installation.settings  # noqa: B018


async def test_no_more_passkeys_are_made_than_a_browser_takes(visit):
    browser = await visit(LOCAL)
    for number in range(passkeys.MAX_PASSKEYS):
        await browser.enrol(f"approver {number}")

    with pytest.raises(PairwardenError, match="50 passkeys already"):
        await browser.invitation()
