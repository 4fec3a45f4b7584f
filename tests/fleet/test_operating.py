"""A replica as a process, and the operator's commands."""

import json
import signal
import socket

import anyio
import pytest

from pairwarden_sandbox import MACHINE_ID
from tests.support.fleet import PASSPHRASE, replica, tool_call, use_postgres
from tests.support.postgres import PASSWORD

PROFILE = ("--machine", MACHINE_ID, "--per-transaction", "$5", "--daily", "10")


def add_van(live):
    return json.loads(live.owner("agents", "add", "van", *PROFILE, "--json").stdout)["token"]


async def paired_order(running, token):
    async with running.model(token) as model:
        await model.ok("pair")
        return await model.order("svc_price_feed")


async def test_the_commands_govern_a_running_replica(live, tmp_path):
    with replica(live) as running:
        token = live.owner("agents", "add", "van", *PROFILE).stdout.split()[-1]
        await paired_order(running, token)
        (tmp_path / "machines.txt").write_text("mach_a\r\nmach_b\r\n", encoding="utf-16")
        live.owner("agents", "set", "van", "--daily", "none", "--machines-file", tmp_path / "machines.txt")
        async with running.model(token) as model:
            status = await model.ok("get_status")
        assert status["machines"] == ["mach_a", "mach_b"]
        assert (status["limits"]["per_transaction"], status["limits"]["daily"]) == ("5", "0")

        live.owner("agents", "revoke", "van")
        assert (await running.post(token)).status_code == 401
        listed = live.owner("agents", "list", "--json").stdout
        assert [(agent["name"], agent["status"]) for agent in json.loads(listed)] == [("van", "revoked")]
        second = json.loads(live.owner("agents", "token", "van", "--yes", "--json").stdout)["token"]
        async with running.model(second) as model:
            assert (await model.ok("get_status"))["addresses"] == status["addresses"]
        assert (await running.post(token)).status_code == 401
    assert not any(secret in listed + running.log_file.read_text() for secret in (token, second))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["agents", "add", "default"], "cannot be named"),
        (["agents", "add", "van", "--daily", "1,000"], "daily is ambiguous"),
        (["agents", "add", "van", "--allow-service", ""], "is blank"),
        (["agents", "add", "van", "--connection", "wether"], "no connection named wether"),
        (["agents", "revoke", "van"], "No agent is named van"),
        (["database", "move", "--yes"], "PAIRWARDEN_DATABASE_URL"),
    ],
)
def test_a_mistake_is_named(live, arguments, complaint):
    done = live.owner(*arguments, check=False)
    assert done.returncode == 1 and complaint in done.stderr


def test_a_port_in_use_is_named(live):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = live.owner("serve", "--http", "--port", str(taken.getsockname()[1]), check=False)
    assert done.returncode == 1 and "cannot listen" in done.stderr


async def test_a_stop_goes_unready_first_and_finishes_a_purchase_whose_caller_has_left(live):
    live.configure(http={"unready_seconds": 5, "drain_seconds": 240})
    token = add_van(live)
    with replica(live) as running:
        order = await paired_order(running, token)
        live.control.add_fault("POST", "/execute$", stall=True)
        live.control.add_fault("POST", "/confirm$", status=503)
        async with anyio.create_task_group() as caller:
            call = tool_call("place_order", **order)
            caller.start_soon(lambda: running.post(token, call, **{"x-request-id": "the-purchase"}))
            await anyio.to_thread.run_sync(live.sandbox.wait_for_stall)
            caller.cancel_scope.cancel()
        running.process.send_signal(signal.SIGTERM)
        running.wait_for_log("stopping")
        assert (await running.get("/readyz")).json() == {"status": "stopping"}
        assert (await running.post(token)).status_code == 200
        running.wait_for_log("draining")
        live.control.release()
        assert running.process.wait(180) == 0
    assert [order["status"] for order in live.control.orders(MACHINE_ID)] == ["confirmed"]
    lines = [line for line in running.log() if line.get("request_id") == "the-purchase"]
    assert {line["agent"] for line in lines} == {"van"}
    assert lines[0]["status"] == 499 and "retry" in lines[-1]["message"]  # the purchase outlived its request

    with replica(live) as other:  # the caller never got the result, so a new quote finds the same purchase
        async with other.model(token) as model:
            assert (await model.buy("svc_price_feed"))["replayed"]
    assert len(live.control.payments()) == 1


async def test_a_stop_answers_a_call_that_is_under_way(live):
    live.configure(http={"drain_seconds": 240})
    token = add_van(live)
    with replica(live) as running:
        order = await paired_order(running, token)
        live.control.add_fault("POST", "/execute$", stall=True)

        def stop_in_mid_call():
            live.sandbox.wait_for_stall()
            running.process.send_signal(signal.SIGTERM)
            running.wait_for_log("draining")
            live.control.release()

        async with anyio.create_task_group() as tasks:
            tasks.start_soon(anyio.to_thread.run_sync, stop_in_mid_call)
            reply = await running.post(token, tool_call("place_order", **order))
        assert reply.json()["result"]["structuredContent"]["status"] == "confirmed"
        assert running.process.wait(180) == 0


async def test_a_stop_does_not_wait_for_ever(live):
    live.configure(http={"drain_seconds": 1})
    token = add_van(live)
    with replica(live) as running:
        order = await paired_order(running, token)
        live.control.add_fault("POST", "/execute$", stall=True)
        async with anyio.create_task_group() as caller:
            caller.start_soon(running.post, token, tool_call("place_order", **order))
            await anyio.to_thread.run_sync(live.sandbox.wait_for_stall)
            running.process.send_signal(signal.SIGTERM)
        assert running.process.wait(180) == 0
    assert running.wait_for_log("stopped")["jobs_left_to_others"] == 1


async def test_a_database_outage_is_503_and_passes(live, postgres):
    use_postgres(live, postgres.new_database())
    token = add_van(live)
    postgres.stop()
    with replica(live) as running:
        reply = await running.post(token)
        assert (reply.status_code, reply.headers["retry-after"]) == (503, "2")
        assert str(postgres.port) not in reply.text
        assert [(await running.get(path)).status_code for path in ("/healthz", "/readyz")] == [200, 503]
        assert "pairwarden_store_up 0.0" in (await running.get("/metrics")).text
        postgres.start()
        assert (await running.get("/readyz")).status_code == (await running.post(token)).status_code == 200
    assert not any(secret in running.log_file.read_text() for secret in (PASSWORD, PASSPHRASE))
    live.environ["PAIRWARDEN_PASSPHRASE"] = "not the passphrase of these keys"
    done = live.owner("serve", "--http", "--port", "0", check=False)
    assert done.returncode == 1 and "passphrase is wrong" in done.stderr
