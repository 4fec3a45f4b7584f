"""What keeps the disk from filling."""

import os

import anyio
import pytest

from pairwarden_sandbox.services.studio import goods
from tests.support.calls import Buyer
from tests.support.connections import add_connections
from tests.support.results import bytes_at_path, files_on_disk, finished

DAY = 86_400


def disk_use(rig):
    return sum(path.stat().st_size for path in rig.home.rglob("*") if path.is_file() and "-wal" not in path.name)


@pytest.mark.parametrize("capability", ["GET /hours", "POST /hours"])
@pytest.mark.slow
async def test_a_loop_of_free_2_mb_calls_stays_within_the_quota_and_spares_what_was_paid(rig, studio, shop, capability):
    add_connections(rig, "shop", allow=["* /*"])
    rig.configure(results={"quota_bytes": "7 MB"})
    bought, calls = await studio.ok("GET /report", {"bytes": 500_000}), []

    for number in range(6):
        rig.control.add_fault("*", "/hours", body=f"call {number}", size=2_000_000)
        calls.append(await shop.ok(capability))
        assert bytes_at_path(calls[-1]).startswith(b"call %d" % number)
        await anyio.sleep(1)

    assert (len(files_on_disk(rig)), disk_use(rig) < 8_000_000) == (4, True)
    assert bytes_at_path(bought) == goods.pdf(500_000)
    oldest = await shop.model.ok("get_call", call_id=calls[0]["call_id"])
    assert oldest["file"]["deleted"] and "quota_bytes" in oldest["next_step"]


@pytest.mark.slow
async def test_the_same_free_result_is_stored_once(rig, shop):
    rig.control.add_fault("GET", "/hours", body="the same", size=50_000, times=None)

    assert (await shop.ok("GET /hours"))["file"] == (await shop.ok("GET /hours"))["file"]
    assert len(files_on_disk(rig)) == 1


@pytest.mark.slow
async def test_when_paid_results_fill_the_quota_nothing_more_is_bought_and_none_is_lost(rig, studio, shop):
    rig.configure(results={"quota_bytes": 100_000})
    await studio.model.ok("pair")
    bought = await studio.ok("GET /report", {"bytes": 150_000}, idempotency_key="k")

    refusals = [
        await studio.refused("RESULTS_FULL", "GET /image"),
        await studio.refused("RESULTS_FULL", "POST /exports"),
        await studio.model.refused("RESULTS_FULL", "place_order", **await studio.model.order("svc_price_feed")),
    ]
    assert ({error["charged"] for error in refusals}, len(rig.control.authorizations())) == ({"no"}, 1)
    await shop.ok("GET /hours")
    assert (await studio.ok("GET /report", {"bytes": 150_000}, idempotency_key="k"))["file"] == bought["file"]

    rig.configure(results={"quota_bytes": "1 MB"})
    await studio.ok("GET /image")
    assert bytes_at_path(bought) == goods.pdf(150_000)


async def test_a_file_is_kept_for_the_owners_number_of_days_and_a_crashed_download_is_swept_up(rig, connection):
    rig.configure(results={"keep_days": 3})
    async with rig.serve() as model:
        called = await Buyer(model, "studio").ok("GET /image")
    (abandoned := rig.home / "results" / ".draft-left").write_bytes(b"half")
    os.utime(abandoned, (0, 0))

    for days, files in ((2.9, 1), (0.2, 0)):
        rig.pass_time(days * DAY)
        async with rig.serve() as model:
            await anyio.sleep(1)
            file = (await model.ok("get_call", call_id=called["call_id"]))["file"]
        assert (len(files_on_disk(rig)), "deleted" in file) == (files, not files)
    assert file["sha256"] == called["file"]["sha256"]


async def test_a_paid_result_waits_for_a_disk_that_cannot_be_written(rig, studio):
    (rig.home / "results").write_text("in the folder's way")

    pending = await studio.ok("GET /image")
    (rig.home / "results").unlink()

    assert (pending["status"], bytes_at_path(await finished(studio.model, pending))) == ("pending", goods.png())
    assert len(rig.control.authorizations()) == 1


@pytest.mark.parametrize("size", ["lots", "2000,5 MB", -1, True])
async def test_a_size_that_cannot_be_read_is_refused_by_its_name(rig, shop, size):
    rig.configure(results={"max_bytes": size})

    assert "max_bytes" in (await shop.refused("NOT_CONFIGURED", "GET /hours"))["message"]


@pytest.mark.parametrize(("capability", "sent"), [("GET /hours", 2), ("POST /hours", 1)])
async def test_a_free_result_past_the_limit_is_refused_and_a_write_is_not_repeated(rig, shop, capability, sent):
    add_connections(rig, "shop", allow=["* /*"])
    rig.configure(results={"max_bytes": 5000})
    rig.control.add_fault("*", "/hours", body="long", size=5001, times=None)

    errors = [await shop.refused("REPLY_TOO_LARGE", capability) for _ in range(2)]

    assert ({error["charged"] for error in errors}, rig.control.count("*", "/hours")) == ({"no"}, sent)
