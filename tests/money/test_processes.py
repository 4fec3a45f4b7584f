"""The promises, with real processes and a real disk."""

import sqlite3
import sys
from contextlib import closing

import psutil
import pytest

from tests.money.books import WRITES, paid, signed, spent_and_held
from tests.money.processes import finish, order_and_kill, race, server_of
from tests.support.rig import LiveRig

SERVICE = "svc_compute_cpu"


@pytest.mark.parametrize("when", ["before", "after"])
async def test_after_sigkill_at_each_step_a_new_process_delivers_for_one_payment(live, tmp_path, when):
    # A home for each step, and every kill first, so that the dead processes' leases lapse side by side.
    killed = []
    for number, step in enumerate(WRITES):
        home = LiveRig(tmp_path / f"step-{number}", live.sandbox)
        async with home.serve() as model:
            await model.ok("pair")
            order = await model.order(SERVICE)
            live.control.add_fault("POST", step, when=when, stall=True, lose=True)
            await order_and_kill(home, model, order, when=live.control.stalled)
        live.control.release()
        killed.append((home, order))

    wallets = []
    for home, order in killed:
        async with home.serve() as model:
            answer = await finish(model, order)
            assert answer["status"] == "confirmed" and answer["result"], answer
            assert await spent_and_held(model) == ("1.2", "0")
            wallets.append((await model.ok("get_status"))["addresses"]["wallet"])

    assert len(live.control.orders()) == len(WRITES)
    for book in (live.control.authorizations(), live.control.payments()):
        assert sorted(entry["payer"] for entry in book) == sorted(wallets)


async def test_of_eight_processes_exactly_the_affordable_number_win(live):
    live.control.configure(enforce_limits=False)
    live.configure(limits={"daily": "4"})
    async with live.serve() as model:
        await model.ok("pair")
    answers = await race(live, SERVICE, processes=8)

    codes = sorted("ok" if answer["ok"] else answer["error"]["code"] for answer in answers)
    assert codes == ["AGENT_DAILY_LIMIT_EXCEEDED"] * 5 + ["ok"] * 3
    assert signed(live) == paid(live) == ["1.2"] * 3
    assert len(live.control.orders()) == 3


@pytest.mark.skipif(sys.platform != "linux", reason="sets another process's file-size limit")
async def test_a_disk_that_takes_no_more_refuses_to_spend_until_it_does(live):
    async with live.serve() as model:
        await model.ok("pair")
        order, server = await model.order(SERVICE), server_of(live)
        usual = server.rlimit(psutil.RLIMIT_FSIZE)
        server.rlimit(psutil.RLIMIT_FSIZE, (1, usual[1]))
        error = await model.refused("STORE_UNAVAILABLE", "place_order", **order)
        assert "disk is not full" in error["next_step"] and error["charged"] == "no"
        assert live.control.orders() == []

        server.rlimit(psutil.RLIMIT_FSIZE, usual)
        await finish(model, order)
    assert paid(live) == ["1.2"]


async def test_a_locked_database_refuses_to_spend_until_it_is_free(live):
    async with live.serve() as model:
        await model.ok("pair")
        order = await model.order(SERVICE)
        with closing(sqlite3.connect(live.home / "pairwarden.db", timeout=60)) as other_program:
            other_program.execute("BEGIN IMMEDIATE")
            error = await model.refused("STORE_UNAVAILABLE", "place_order", **order)
        assert "locked" in error["message"] and (error["retry"], error["charged"]) == ("later", "no")
        assert live.control.orders() == []

        await finish(model, order)
    assert paid(live) == ["1.2"]


@pytest.mark.parametrize("damaged", ["header", "ledger"])
async def test_a_corrupt_database_refuses_to_spend_and_is_left_as_it_is(live, damaged):
    async with live.serve() as model:
        await model.ok("pair")
        await model.buy(SERVICE)
        order = await model.order(SERVICE)
    path = live.home / "pairwarden.db"
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        [size] = database.execute("PRAGMA page_size").fetchone()
        ledger = [page for (page,) in database.execute("SELECT rootpage FROM sqlite_master WHERE tbl_name = 'ledger'")]
    content = bytearray(path.read_bytes())
    for page in ledger if damaged == "ledger" else [1]:
        content[(page - 1) * size : page * size] = b"\xa5" * size
    path.write_bytes(content)

    async with live.serve() as model:
        error = await model.refused("STORE_UNAVAILABLE", "place_order", **order)

    assert "corrupt" in error["message"] and "backup" in error["next_step"]
    assert signed(live) == ["1.2"]
    assert path.read_bytes() == content
