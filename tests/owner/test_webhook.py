import json

import anyio
import pytest

from tests.support.inbox import running_inbox
from tests.support.owner import asks_approval


@pytest.fixture
def hook():
    with running_inbox() as hook:
        hook.status = 500
        hook.may_answer.clear()
        yield hook


async def test_it_tells_of_each_new_request_tries_again_and_never_holds_up_or_fails_a_call(live, hook):
    url = f"http://127.0.0.1:{hook.server_port}/hooks/private-path"
    live.configure(limits={"approval_above": "1"}, approvals={"webhook_url": url})
    live.control.set_service("svc_compute_cpu", name="<!channel> urgent")
    log = live.home.parent / "stderr.log"

    async with live.serve() as model:
        await model.ok("pair")
        order = await model.order("svc_compute_cpu")
        first = await asks_approval(model, **order)
        path, told = await anyio.to_thread.run_sync(hook.posts.get, True, 120)
        assert await asks_approval(model, **order) == first
        hook.status = 200
        hook.may_answer.set()
        with anyio.fail_after(120):
            # It can log the answer only if it was still waiting for one after both calls had returned.
            while "webhook answered HTTP 500" not in log.read_text():
                await anyio.sleep(0.05)
        _, told_again = await anyio.to_thread.run_sync(hook.posts.get, True, 120)
        second = await asks_approval(model, **await model.order("svc_compute_gpu"))
        _, told_next = await anyio.to_thread.run_sync(hook.posts.get, True, 120)

    assert (path, told["approval_id"], told["amount"]) == ("/hooks/private-path", first, "1.2")
    assert first in told["text"] and told["approval_url"].endswith(f"/approve/{first}") and told_again == told
    assert told_next["approval_id"] == second
    assert "urgent" not in json.dumps(told) and "route-planner" not in json.dumps(told)
    assert "private-path" not in log.read_text() + "".join(model.seen)
