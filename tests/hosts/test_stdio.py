"""A real server process, treated as hosts treat it."""

import json
import os
import re
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import psutil
import pytest

from pairwarden.store.sqlite import DATABASE_FILE
from pairwarden.tools.inventory import CONNECTION_TOOLS, TOOLS
from tests.support.market import SEARCH, live_pairing, rotations
from tests.support.rig import HELLO, NO_KEYCHAIN
from tests.support.waiting import together

HEAVY = {"eth_account", "sqlalchemy", "alembic", "httpx", "keyring", "stamina", "jinja2", "coincurve"}


class BareHost:
    """JSON-RPC by hand, since a client library would hide stray output and end the process for us."""

    def __init__(self, process):
        self.process = process
        self.sent = 0

    def send(self, method, **params):
        self.sent += 1
        number = {} if method.startswith("notifications/") else {"id": self.sent}
        self.process.stdin.write(json.dumps({"jsonrpc": "2.0", "method": method, "params": params, **number}) + "\n")
        self.process.stdin.flush()

    def ask(self, method, **params):
        self.send(method, **params)
        answer = json.loads(self.process.stdout.readline())
        assert (answer["jsonrpc"], answer["id"]) == ("2.0", self.sent)
        return answer["result"]

    def call(self, tool, **arguments):
        return self.ask("tools/call", name=tool, arguments=arguments)["structuredContent"]


@contextmanager
def bare_host(live, command):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": live.env}
    with (live.home.parent / "stderr.log").open("w") as log, subprocess.Popen(command, stderr=log, **pipes) as process:
        try:
            host = BareHost(process)
            host.ask("initialize", **HELLO)
            host.send("notifications/initialized")
            yield host
        finally:
            process.kill()


@pytest.mark.quick
def test_at_debug_level_every_line_of_stdout_is_json_rpc(live):
    with bare_host(live, live.command("serve", "--log-level", "debug")) as host:
        assert host.call("search_market", **SEARCH)["error"]["code"] == "AGENT_PAIRING_REQUIRED"
        assert host.call("pair")["ok"]
        host.process.stdin.close()
        assert host.process.stdout.read() == ""
        assert host.process.wait() == 0
    assert " DEBUG " in (live.home.parent / "stderr.log").read_text(encoding="utf-8")


@pytest.mark.parametrize("options", [[], ["--sandbox"]], ids=["real", "sandbox"])
def test_nothing_heavy_is_imported_before_the_tools_are_listed(live, options):
    """The warm-up is held back, or on a slow machine its timer would start it first."""
    held_back = (
        "import pairwarden.transports.stdio.server as s, pairwarden.cli as c; s.WARM_UP_AT_THE_LATEST = 9999; c.main()"
    )
    log = live.home.parent / "stderr.log"

    def imported():
        return HEAVY & set(re.findall(r"\| +(\w+)$", log.read_text(encoding="utf-8"), re.MULTILINE))

    with bare_host(live, [sys.executable, "-X", "importtime", "-c", held_back, "serve", *options]) as host:
        host.ask("prompts/list")
        assert imported() == set()
        assert host.ask("tools/list")["tools"]
        assert host.call("pair")["ok"]
        assert {"sqlalchemy", "httpx"} <= imported()


@pytest.mark.parametrize("how", ["closes stdin", "dies"])
async def test_a_server_whose_host_is_gone_ends_and_holds_no_lock(live, how):
    live.control.add_fault("POST", "/agent-pairings$", stall=True)
    # The host is a relay between us and the server, so that it can be killed while the server holds the lock.
    script = f'exec 3< <(exec cat); echo $! >{shlex.quote(str(live.home / "host.pid"))}; exec "$@" <&3'
    with bare_host(live, ["/bin/bash", "-c", script, "host", *live.command("serve")]) as host:
        host.send("tools/call", name="pair", arguments={})
        live.sandbox.wait_for_stall()
        if how == "dies":
            host.process.stdout.close()
            psutil.Process(int((live.home / "host.pid").read_text(encoding="utf-8"))).kill()
        else:
            host.process.stdin.close()
            host.process.terminate()  # until then, it waits to answer the call
        host.process.wait(5 if os.getloadavg()[0] < os.cpu_count() else 60)
    with closing(sqlite3.connect(live.home / DATABASE_FILE)) as database:
        assert database.execute("select name from leases").fetchall() == []


async def test_a_restart_in_a_read_only_folder_keeps_identity_and_pairing(live, era, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    first.mkdir()
    second.mkdir(mode=0o555)
    async with live.serve(cwd=first, mode=era) as model:
        await model.ok("pair")
        before = await model.ok("get_status")
    async with live.serve(cwd=second, mode=era) as model:
        assert await model.ok("get_status") == before
        await model.buy("svc_price_feed")
    assert (len(live.control.pairings()), rotations(live)) == (1, 0)
    assert [*first.iterdir(), *second.iterdir()] == []


@pytest.mark.parametrize("options", [[], ["--sandbox"]], ids=["real", "sandbox"])
async def test_two_servers_on_an_empty_home_share_one_key_and_one_pairing(live, options):
    (live.home / "config.toml").unlink()
    live.home.rmdir()
    live.environ |= {"PEAQOS_ORCHESTRATION_URL": live.url, "PAIRWARDEN_MACHINE_ID": "mach_sandbox"}

    async def work(era):
        async with live.serve(*options, mode=era) as model:
            pairing_id = (await model.ok("pair"))["pairing_id"]
            await model.buy("svc_geocode", idempotency_key=era)
            return pairing_id, (await model.ok("get_status"))["addresses"]

    first, second = await together(work("legacy"), work("auto"))
    assert first == second
    assert options or live_pairing(live)["id"] == first[0]


async def test_with_broken_settings_it_starts_says_what_to_fix_and_needs_no_restart(live, era):
    (live.home / "config.toml").write_text("[market\nurl = ", encoding="utf-8")
    async with live.serve(mode=era) as model:
        assert len((await model.client.list_tools()).tools) == len(TOOLS) - len(CONNECTION_TOOLS.by_name)
        for tool in ("get_status", "pair"):
            error = await model.refused("NOT_CONFIGURED", tool)
            assert str(live.home / "config.toml") in error["message"] and "line 1" in error["message"]
        live.configure()
        await model.ok("pair")


@pytest.mark.parametrize("options", [[], ["--sandbox"]], ids=["real", "sandbox"])
async def test_the_command_in_a_next_step_works_when_pasted_into_a_bare_terminal(live, options, tmp_path):
    live.home = live.home.rename(tmp_path / "the owner's $home")
    live.configure(limits={"approval_above": "1"})
    async with live.serve(*options) as model:
        await model.ok("pair")
        order = await model.order("svc_compute_cpu")
        (command,) = re.findall(
            "`(.+?)`", (await model.refused("APPROVAL_REQUIRED", "place_order", **order))["next_step"]
        )
        terminal = {"PATH": "", "HOME": str(tmp_path), **NO_KEYCHAIN}
        subprocess.run(["/bin/sh", "-c", command], env=terminal, cwd="/", input=b"y\n", check=True)
        assert (await model.ok("place_order", **order))["paid"]["amount"] == "1.2"
