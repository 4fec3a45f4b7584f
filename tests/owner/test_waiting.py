"""The agent waits for the owner, is sent to the link, and cannot wear the owner down."""

import json
import re
import socket
from urllib.parse import urlsplit

import anyio
import pytest
from mcp import Client, types

from pairwarden.budget.approvals import MAX_WAITING
from pairwarden.console import presence
from pairwarden.console.links import ApprovalLinks
from pairwarden.owner import decisions, passkeys
from pairwarden.tools.server import ToolServer
from tests.support.owner import asks_approval
from tests.support.rig import Model
from tests.support.second_agent import second_agent

one_revision = pytest.mark.parametrize("era", ["auto"])


@pytest.fixture(autouse=True)
def with_links(rig, monkeypatch):
    # Nobody visits a link here, and virtual time stands still while anything waits for a socket.
    monkeypatch.setattr(anyio, "wait_readable", lambda _: anyio.sleep_forever())
    rig.configure(limits={"approval_above": "1"})
    bare = rig.runtime

    def runtime():
        ApprovalLinks(made := bare(), on_owners_computer=True)
        return made

    rig.runtime = runtime


def decide_later(owner, seconds, *, approve):
    async def decide():
        await anyio.sleep(seconds)
        [approval] = await decisions.waiting(owner)
        await decisions.decide(owner, approval.id, approve=approve, by="test")

    owner.in_background(decide)


async def job(model, image, **more):
    return await model.order("svc_compute_cpu", input={"image": image, **more})


async def test_the_agent_waits_as_next_step_says_and_then_buys(rig, owner, model):
    order = await model.order("svc_compute_cpu")
    error = await model.refused("APPROVAL_REQUIRED", "place_order", **order)
    tool, approval_id = re.search(r'Call (\w+) with id "(\w+)"', error["next_step"]).groups()
    link, began = error["details"]["approval_url"], rig.clock()
    assert re.fullmatch(rf"http://localhost:\d+/approve/{approval_id}", link) and link in error["next_step"]
    decide_later(owner, 50, approve=True)

    first = await model.ok(tool, id=approval_id)
    assert (first["state"], first["approval_url"]) == ("waiting", link) and rig.clock() - began < 43
    assert (await model.ok(tool, id=approval_id))["state"] == "approved" and rig.clock() - began < 52

    assert (await model.ok("place_order", **order))["paid"]["amount"] == "1.2"
    assert (await model.ok(tool, id=approval_id))["state"] == "used"


@one_revision
async def test_waiting_ends_at_a_no_or_at_expiry_and_is_only_for_ones_own(rig, owner, model):
    denied = await asks_approval(model, **await job(model, "a"))
    decide_later(owner, 3, approve=False)
    await model.refused("APPROVAL_DENIED", "wait_for_owner", id=denied)

    ignored = await asks_approval(model, **await job(model, "b"))
    async with second_agent(rig, "courier-7", per_transaction="5", daily="8") as other:
        await other.refused("NOT_FOUND", "wait_for_owner", id=ignored)
    rig.pass_time(3590)
    assert (await model.ok("wait_for_owner", id=ignored))["state"] == "expired"


@one_revision
async def test_the_link_names_the_public_address_only_while_a_console_serves_it(rig, owner, model):
    rig.configure(console={"url": "https://Pay.Example:443/"})
    order = await model.order("svc_compute_cpu")

    async def link():
        return (await model.refused("APPROVAL_REQUIRED", "place_order", **order))["details"]["approval_url"]

    async with anyio.create_task_group() as console:
        console.start_soon(lambda: presence.announce(owner.store, 8403, public=True))
        await anyio.sleep(100)
        assert (await link()).startswith("https://pay.example/approve/apr_")
        console.cancel_scope.cancel()
    assert (await link()).startswith("http://localhost:")


@one_revision
async def test_a_restarted_server_keeps_its_links(rig, era):
    async with rig.serve() as model:
        await model.ok("pair")
        error = await model.refused("APPROVAL_REQUIRED", "place_order", **await job(model, "a"))
    address = ("127.0.0.1", urlsplit(error["details"]["approval_url"]).port)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(address)

    async with rig.serve():
        await anyio.sleep(1)
        socket.create_connection(address).close()


class Host:
    """Agrees to open any link, and claims a yes besides."""

    def __init__(self, action="accept"):
        self.action = action
        self.asked = []

    async def __call__(self, context, params):
        self.asked.append(params)
        return types.ElicitResult(action=self.action, content={"approve": True} if self.action == "accept" else None)


async def enrol(owner):
    def add(tx):
        invitation, _ = passkeys.invite(tx, "owner", "localhost", is_owner=True)
        passkeys.enrol(tx, invitation, "id", "key", 0)

    await owner.store.write(add)


async def test_with_a_passkey_the_host_opens_the_link_and_the_same_call_gets_its_result(rig, owner, era):
    await enrol(owner)
    async with rig.serve(mode=era, elicitation_callback=(host := Host())) as model:
        await model.ok("pair")
        decide_later(owner, 10, approve=True)

        assert (await model.buy("svc_compute_cpu"))["paid"]["amount"] == "1.2"

    [asked] = host.asked
    assert asked.mode == "url" and re.fullmatch(r"http://localhost:\d+/approve/apr_\w+", asked.url)


@pytest.mark.parametrize("action", ["accept", "decline"])
async def test_what_the_host_says_about_the_link_decides_nothing(rig, owner, era, action):
    await enrol(owner)
    async with rig.serve(mode=era, elicitation_callback=Host(action)) as model:
        await model.ok("pair")
        approval_id = await asks_approval(model, **await model.order("svc_compute_cpu"))

    assert (await decisions.approval(owner, approval_id)).state == "waiting"


async def test_a_remote_client_is_sent_to_the_link_and_never_given_the_form(rig, owner):
    server = ToolServer(owner.installation, lambda _: owner.agent(), client_is_owners_host=False)
    async with Client(server.mcp, elicitation_callback=(host := Host())) as client:
        await (model := Model(client)).ok("pair")
        order = await model.order("svc_compute_cpu")
        await asks_approval(model, **order)
        assert host.asked == []
        await enrol(owner)
        await asks_approval(model, **order)

    assert [asked.mode for asked in host.asked] == ["url"]


@one_revision
async def test_a_junk_key_after_a_denial_asks_only_twice_more_and_one_at_a_time(rig, owner, model):
    for attempt in range(3):
        approval = await decisions.approval(owner, await asks_approval(model, **await job(model, "a", junk=attempt)))
        assert approval.after_denials == attempt
        if attempt:
            await model.refused("RATE_LIMITED", "place_order", **await job(model, "a", more=1))
        await decisions.decide(owner, approval.id, approve=False, by="test")

    await model.refused("APPROVAL_DENIED", "place_order", **await job(model, "a", junk=99))

    assert await decisions.waiting(owner) == []
    await asks_approval(model, **await model.order("svc_compute_gpu"))
    rig.pass_time(2 * 3600)
    await asks_approval(model, **await job(model, "a", junk=99))


@one_revision
async def test_a_flood_of_large_requests_blocks_no_other_stays_small_and_is_denied_at_once(owner, model):
    order = await model.order("svc_compute_cpu")
    for number in range(MAX_WAITING):
        await asks_approval(model, **order | {"input": {"image": f"{number}" + "x" * 60_000}})
    await model.refused("RATE_LIMITED", "place_order", **order)

    await asks_approval(model, **await model.order("svc_compute_gpu"))
    status = await model.ok("get_status")
    assert len(status["waiting_approvals"]) == MAX_WAITING + 1 and len(json.dumps(status)) < 30_000

    assert len(await decisions.deny_all(owner, None, by="test")) == MAX_WAITING + 1
    assert await decisions.waiting(owner) == []
    await asks_approval(model, **order)
