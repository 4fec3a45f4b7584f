"""A disk that fills up, with a real server on a real one."""

import hashlib
import json

import anyio
import pytest

from pairwarden_sandbox.services.studio.goods import pdf
from tests.support.calls import call_of
from tests.support.connections import add_connections
from tests.support.disks import own_disk
from tests.support.results import finished

pytestmark = pytest.mark.slow

MB = 1_000_000
REPORT = call_of("studio", "GET /report", {"bytes": 50 * MB})


@pytest.fixture
def live(tmp_path, market):
    with own_disk(tmp_path / "home", market) as live:
        add_connections(live, "studio")
        yield live


async def test_nothing_is_paid_without_room_and_the_same_call_works_once_there_is(live):
    async with live.serve() as model:
        await model.ok("pair")
        live.leave_free(20 * MB)
        for _ in range(4):
            refusal = await model.refused("RESULTS_FULL", "call_capability", **REPORT)
        await model.refused("RESULTS_FULL", "place_order", **await model.order("svc_price_feed_pro"))
        await model.buy("svc_geocode")  # which is free

        assert refusal["charged"] == "no" and "MiB free" in refusal["message"]
        assert "MiB free" in (await model.ok("get_status"))["warning"]
        assert (live.control.authorizations(), live.control.payments()) == ([], [])
        checks = json.loads(live.owner("doctor", "--json", check=False).stdout)["checks"]
        assert [each["status"] for each in checks if "MiB free" in each["message"]] == ["warn"]

        live.configure(results={"max_bytes": "4 MB"})  # as the next step says
        assert (await model.ok("call_capability", **call_of("studio", "GET /report")))["file"]["bytes"] == 3 * MB


@pytest.mark.parametrize("free", [20 * MB, 0], ids=["nearly full", "full"])
async def test_a_paid_download_waits_for_room(live, free):
    log, answers = live.home.parent / "stderr.log", []

    async def buy():
        answers.append(await finished(model, await model.call("call_capability", **REPORT)))

    async with live.serve() as model, anyio.create_task_group() as tasks:
        await model.ok("list_capabilities", connection="studio")
        live.control.add_fault("GET", "/studio/report", stall=True, skip=1)  # the request that carries the payment
        tasks.start_soon(buy)
        while not live.control.stalled():
            await anyio.sleep(0.05)
        live.leave_free(free)
        live.control.release()
        while "waits for room" not in log.read_text():
            await anyio.sleep(0.05)
        if free:
            live.owner("limits", "set", "--daily", "11", "--yes")  # the download has left room for the records
        (live.inside / "filler").unlink()

    [file] = (live.inside / "results").iterdir()
    assert hashlib.sha256(file.read_bytes()).digest() == hashlib.sha256(pdf(50 * MB)).digest()
    assert answers[0]["file"]["bytes"] == 50 * MB
    assert (len(live.control.payments()), live.control.count("GET", "/studio/report")) == (1, 2)


async def test_a_free_read_does_not_wait(live):
    async with live.serve() as model:
        await model.ok("pair")
        live.leave_free(4 * MB)
        live.control.add_fault("GET", "/studio/report", status=200, body="a free sample", size=3 * MB)

        refusal = await model.refused("STORE_UNAVAILABLE", "call_capability", **REPORT)

    assert "No space left" in refusal["message"] and not list((live.inside / "results").iterdir())
