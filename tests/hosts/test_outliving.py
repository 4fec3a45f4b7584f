"""A host ends its server within seconds. What is paid for arrives all the same, and no process is left."""

import json
import signal
import sqlite3
import subprocess
from contextlib import closing, suppress

import psutil
import pytest

from pairwarden.store.sqlite import DATABASE_FILE
from tests.hosts.test_pipes import lines
from tests.hosts.test_stdio import bare_host
from tests.support import folder_keychain
from tests.support.connections import add_connections
from tests.support.rig import server_of

PAID_JOB = {"connection": "studio", "capability": "POST /slow?seconds=0"}
ENDINGS = {
    "closes stdin, then kills": lambda launcher: (launcher.stdin.close(), launcher.kill()),
    "hangs up, then terminates": lambda launcher: (launcher.send_signal(signal.SIGHUP), launcher.terminate()),
    "terminates": lambda launcher: launcher.terminate(),
    "dies": lambda launcher: (launcher.stdin.close(), launcher.stdout.close()),
}


@pytest.fixture
def studio(live):
    add_connections(live, "studio")
    live.configure(tools={"wait": 1})
    return live


def pay_and_stall(live, host):
    """The seller has taken the money, and its only reply waits."""
    live.control.add_fault("POST", "/slow", skip=1, when="after", stall=True)
    pending = host.call("call_capability", **PAID_JOB)
    live.sandbox.wait_for_stall()
    assert pending["status"] == "pending"
    return pending["call_id"]


def states(live):
    with closing(sqlite3.connect(live.home / DATABASE_FILE)) as database:
        return [state for (state,) in database.execute("select state from purchases")]


def wait_for_end(server):
    """An orphan stays a zombie where nothing reaps it."""
    for _ in range(1200):
        with suppress(psutil.TimeoutExpired):
            return server.wait(0.1)
        with suppress(psutil.NoSuchProcess):
            if server.status() == psutil.STATUS_ZOMBIE:
                return None
    return pytest.fail("the server did not end")


async def arrives(live, server, call_id):
    live.control.release()
    wait_for_end(server)
    assert states(live) == ["done"]
    async with live.serve() as model:
        assert (await model.ok("get_call", call_id=call_id))["result"]["answer"] == 42
    assert (len(live.control.payments()), live.control.count("POST", "/slow")) == (1, 2)


@pytest.mark.parametrize("ending", ENDINGS)
async def test_a_paid_call_arrives_however_the_host_ends_the_server(studio, ending):
    with bare_host(studio, studio.command("serve")) as host:
        call_id, server = pay_and_stall(studio, host), server_of(host.process)
        ENDINGS[ending](host.process)
        with pytest.raises(psutil.TimeoutExpired):
            server.wait(2)
        assert server.status() != psutil.STATUS_ZOMBIE
        await arrives(studio, server, call_id)


@pytest.mark.parametrize("seal", ["file", "passphrase", "keychain"])
async def test_it_arrives_however_the_keys_are_sealed(studio, seal, tmp_path):
    studio.configure(keys={"seal": seal})
    studio.environ |= {"PAIRWARDEN_PASSPHRASE": "correct horse battery"} if seal == "passphrase" else {}
    studio.environ |= folder_keychain.variables(tmp_path / "keychain") if seal == "keychain" else {}
    with bare_host(studio, studio.command("serve")) as host:
        call_id, server = pay_and_stall(studio, host), server_of(host.process)
        host.process.stdin.close()
        host.process.kill()
        assert host.process.stdout.read() == ""  # a host that reads to the end is not kept waiting
        await arrives(studio, server, call_id)
    assert json.loads(studio.owner("keys", "--json").stdout)["custody"] == seal


def test_a_job_that_is_polled_is_followed_to_its_end(studio):
    studio.control.tune("studio", job_seconds=6)
    with bare_host(studio, studio.command("serve")) as host:
        assert host.call("call_capability", connection="studio", capability="POST /renders")["status"] == "pending"
        while not studio.control.payments():
            host.call("get_status")
        host.process.stdin.close()
        assert host.process.wait(120) == 0
    assert states(studio) == ["done"]


def test_a_purchase_that_has_paid_nothing_keeps_no_server(studio):
    studio.control.add_fault("POST", "/market/orders$", stall=True)
    with bare_host(studio, studio.command("serve")) as host:
        host.call("pair")
        order = {"service_id": "svc_price_feed", "operation": "get-price", "input": {"symbol": "PEAQ"}}
        pending = host.call("place_order", **order)
        assert (pending["status"], pending["charged"]) == ("pending", "no") and "paid" not in pending
        host.process.stdin.close()
        assert host.process.wait(50) == 0  # sooner than the market's reply would count as lost
    assert studio.control.authorizations() == []


def test_a_server_that_only_waits_for_anothers_purchase_does_not_stay(studio):
    with bare_host(studio, studio.command("serve")) as first, bare_host(studio, studio.command("serve")) as second:
        assert second.call("get_call", call_id=pay_and_stall(studio, first))["status"] == "pending"
        second.process.stdin.close()
        assert second.process.wait(100) == 0 and studio.control.stalled()


def test_a_launcher_that_is_killed_in_mid_session_takes_the_server_with_it(studio):
    with bare_host(studio, studio.command("serve")) as host:
        pay_and_stall(studio, host)
        server = server_of(host.process)
        host.process.kill()
        wait_for_end(server)
        assert states(studio) == ["running"] and studio.control.stalled()


def test_the_launcher_ends_with_the_status_of_a_server_that_is_killed(live):
    with bare_host(live, live.command("serve")) as host:
        server_of(host.process).kill()
        assert host.process.wait(60) == 128 + signal.SIGKILL


def test_calls_that_are_piped_in_are_answered_in_order_and_then_it_exits(live):
    order = {"service_id": "svc_price_feed", "operation": "get-price", "input": {"symbol": "PEAQ"}}
    calls = [("pair", {}), ("place_order", order), ("get_status", {})]
    script = lines(*({"method": "tools/call", "params": {"name": name, "arguments": given}} for name, given in calls))

    done = subprocess.run(
        live.command("serve", "--sandbox"), input=script, env=live.env, capture_output=True, text=True
    )

    answers = [json.loads(line) for line in done.stdout.splitlines()]
    assert (done.returncode, [answer["id"] for answer in answers]) == (0, [0, 1, 2, 3])
    assert answers[3]["result"]["structuredContent"]["limits"]["spent"] == "0.01"


@pytest.mark.parametrize("lists_first", [True, False])
def test_a_server_that_is_started_for_one_call_gives_the_command_and_no_link(live, lists_first):
    live.configure(limits={"approval_above": "1"})
    with bare_host(live, live.command("serve")) as host:
        host.call("pair")
    with bare_host(live, live.command("serve")) as host:
        if lists_first:
            host.ask("tools/list")
        order = {"service_id": "svc_compute_cpu", "operation": "run-job", "input": {"image": "a"}}
        error = host.call("place_order", **order)["error"]
        assert ("http://localhost" in error["next_step"], " approve apr_" in error["next_step"]) == (lists_first, True)
        assert host.call("place_order", **order)["error"]["details"]["approval_url"]  # it has been kept after all


def test_a_host_may_give_no_stderr(live):
    with bare_host(live, ["/bin/sh", "-c", 'exec "$@" 2>&-', "host", *live.command("serve")]) as host:
        assert host.call("pair")["ok"]
        host.process.stdin.close()
        assert (host.process.stdout.read(), host.process.wait()) == ("", 0)
