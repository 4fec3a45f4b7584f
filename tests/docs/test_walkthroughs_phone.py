"""Follows the guide to approvals. The phone is a passkey in software, and the test stands in for the proxy."""

import re
from functools import partial

import anyio
import httpx

from tests.support.authenticator import Authenticator
from tests.support.inbox import running_inbox
from tests.support.owner import asks_approval
from tests.support.postgres import free_port
from tests.support.reader import YES, follows, wait_for

PUBLIC = "https://pay.example.com"


@follows("guides/approve-from-a-phone.md")
async def test_requests_are_decided_at_the_computer_and_on_a_phone(reader, live):
    async def ask(image):
        return await asks_approval(agent, service_id="svc_compute_cpu", input={"image": image})

    async def state(approval_id):
        answer = await agent.call("wait_for_owner", id=approval_id)
        return answer.get("state") or answer["error"]["code"]

    live.configure(limits={"approval_above": "1"}, console={"port": (port := free_port())})
    reader.add_settings("elicitation")
    reader.add_settings("[console]")
    reader.cannot_run("notifications add desktop", because="it would pop up on the screen of whoever runs the tests")
    with reader.start("console --local") as console:
        link = wait_for(console, r"http://\S+")
        origin = {"Origin": link.partition("/sign-in/")[0]}
        assert httpx.post(link, headers=origin, timeout=120, trust_env=False).cookies

    through_proxy = httpx.Client(
        base_url=f"http://127.0.0.1:{port}", headers={"Origin": PUBLIC}, trust_env=False, timeout=120
    )
    with running_inbox() as inbox, reader.start("console") as console, through_proxy as browser:
        await reader.run("notifications add ntfys", swap={"ntfys://ntfy.sh/a-long-secret-topic": inbox.apprise_url})
        await reader.run("notifications test")
        assert "none known" in await reader.run("notifications")
        assert [inbox.posts.get_nowait() for _ in range(2)] and inbox.posts.empty()

        wait_for(console, "The console is at")
        phones = [enrol(reader, browser, command) for command in ("passkeys add", "passkeys add Ana")]
        assert re.search("owner.*Ana +approver", await reader.run("passkeys"))
        async with live.serve() as agent:
            await agent.ok("pair")
            first = await ask("first")
            _, message = await anyio.to_thread.run_sync(partial(inbox.posts.get, timeout=120))
            assert f"{PUBLIC}/approve/{first}" in message["message"]
            await reader.run("passkeys remove")
            assert [approves(browser, phone, first) for phone in reversed(phones)] == [False, True]

            others = yes, no, _ = [await ask(image) for image in ("yes", "no", "left over")]
            listed = await reader.run("approvals")
            assert all(each in listed for each in others)
            await reader.run("approve", typed=YES, ID=yes)
            await reader.run("deny ID", typed=YES, ID=no)
            await reader.run("deny --all", typed=YES)
            assert [await state(each) for each in (first, *others)] == ["approved"] * 2 + ["APPROVAL_DENIED"] * 2


def enrol(reader, browser, command):
    phone = Authenticator(PUBLIC)
    with reader.start(command) as process:
        path = wait_for(process, r"/enrol/\S+")
        browser.post(path, data={"credential": phone.create(browser.post(f"{path}/options", data={}).json())})
        wait_for(process, "Done")
    return phone


def approves(browser, phone, approval_id):
    path, form = f"/approve/{approval_id}", {"decision": "approve"}
    credential = phone.get(browser.post(f"{path}/options", data=form).json())
    return not browser.post(path, data=form | {"credential": credential}).is_error
