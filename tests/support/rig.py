"""Pairwarden as a host and an owner meet it: a home folder, a sandbox, and an MCP client.

`Rig` runs server and sandbox in this process on virtual time. `LiveRig` runs each as a real process.
"""

import json
import os
import subprocess
import sys
from contextlib import asynccontextmanager

import psutil
import tomlkit
from mcp import Client, StdioServerParameters
from mcp.client.stdio import stdio_client

from pairwarden.http.network import Network
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.tools.server import ToolServer
from pairwarden_sandbox import MACHINE_ID, Sandbox
from tests.support.virtual_time import Clock

NO_KEYCHAIN = {"PYTHON_KEYRING_BACKEND": "keyring.backends.null.Keyring"}
HELLO = {"protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": {"name": "bare", "version": "1"}}
PLACE = {"lat": 52.52, "lon": 13.405}
JOB = {"image": "route-planner:2"}

# The service type to search for, and an input that the seller accepts.
SERVICES = {
    "svc_price_feed": ("oracle.price-feed", {"symbol": "PEAQ"}),
    "svc_price_feed_pro": ("oracle.price-feed", {"symbol": "PEAQ"}),
    "svc_compute_cpu": ("compute.marketplace", JOB),
    "svc_compute_gpu": ("compute.marketplace", JOB),
    "svc_compute_cluster": ("compute.marketplace", JOB),
    "svc_geocode": ("data.location", PLACE),
    "svc_rtk": ("data.location", PLACE),
    "svc_map_tiles": ("data.location", PLACE),
    "svc_storage": ("storage.object", {"key": "a.txt", "content": "text"}),
    "svc_walrus": ("storage.object", {"key": "a.txt", "content": "text"}),
    "svc_personhood": ("identity.proof-of-person", {"proof": "person:recipient-17"}),
    "svc_partner_console": ("network.partner-console", {}),
    "svc_door": ("device.control", {"deviceId": "door-front", "action": "OPEN"}),
    "svc_charging": ("machine.commerce", {"kwh": 5}),
    "svc_parking": ("machine.commerce", {"minutes": 30}),
}


def server_of(process):
    """On stdio, the process that was started is only the launcher."""
    started = psutil.Process(process.pid)
    return started.children()[0] if "serve" in started.cmdline() and "--http" not in started.cmdline() else started


class Model:
    """What a model sees through an MCP client. `seen` is every text that it was given."""

    def __init__(self, client):
        self.client = client
        self.seen = []

    async def call(self, tool, /, **arguments):
        result = await self.client.call_tool(tool, arguments)
        self.seen.append(result.content[0].text)
        body = json.loads(result.content[0].text)
        assert body == result.structured_content
        assert bool(result.is_error) == (not body["ok"])
        return body

    async def ok(self, tool, /, **arguments):
        body = await self.call(tool, **arguments)
        assert body["ok"], body
        return body

    async def refused(self, code, tool, /, **arguments):
        body = await self.call(tool, **arguments)
        assert not body["ok"] and body["error"]["code"] == code, body
        assert set(body["error"]) == {"code", "message", "next_step", "retry", "charged", "details"}
        return body["error"]

    async def quote(self, service_id, **arguments):
        found = await self.ok("search_market", service_type=SERVICES[service_id][0], max_results=25, **arguments)
        return next(quote for quote in found["quotes"] if quote["service_id"] == service_id)

    async def order(self, service_id, **arguments):
        """The arguments of a `place_order` for the service, under a fresh quote."""
        quote = await self.quote(service_id)
        return {"quote_id": quote["quote_id"], "input": SERVICES[service_id][1], **arguments}

    async def buy(self, service_id, **arguments):
        return await self.ok("place_order", **await self.order(service_id, **arguments))

    async def limits(self):
        return (await self.ok("get_status"))["limits"]


class Home:
    def __init__(self, home, url, control):
        self.home = home
        self.url = url
        self.control = control
        self.environ = {}
        self.config = {}
        home.mkdir(parents=True, exist_ok=True)
        self.configure(market={"url": url, "machines": [MACHINE_ID]}, limits={"per_transaction": "5", "daily": "10"})

    def configure(self, **tables):
        """Merges keys into the tables of config.toml."""
        for name, keys in tables.items():
            self.config.setdefault(name, {}).update(keys)
        draft = self.home / "config.draft"
        draft.write_text(tomlkit.dumps(self.config), encoding="utf-8")
        draft.replace(self.home / "config.toml")

    def add_chain(self):
        self.configure(chains={"base-sepolia": {"rpc_url": f"{self.url}/rpc"}})


class Rig(Home):
    def __init__(self, home):
        self.clock = Clock()  # Pairwarden's; the sandbox keeps a true one of its own
        self.sandbox = Sandbox(clock=Clock())
        super().__init__(home, "http://127.0.0.1", self.sandbox.control)

    def pass_time(self, seconds):
        self.clock.offset += seconds
        self.control.advance_clock(seconds)

    def runtime(self):
        """Also the owner's way in, for a test on virtual time."""
        transport = Network({"127.0.0.1": self.sandbox.app})
        return Runtime(Installation(self.home, self.environ), transport=transport, clock=self.clock)

    @asynccontextmanager
    async def serve(self, **client_options):
        """One life of a server. Leaving it drops all work where it stands, as a crash would."""
        async with self.runtime() as runtime:
            runtime.in_background(runtime.resume_purchases)
            server = ToolServer(runtime.installation, lambda _: runtime.agent(), client_is_owners_host=True)
            async with Client(server.mcp, **client_options) as client:
                yield Model(client)


class LiveRig(Home):
    def __init__(self, home, sandbox):
        self.sandbox = sandbox
        super().__init__(home, sandbox.url, sandbox.control)

    @property
    def env(self):
        return {"PAIRWARDEN_HOME": str(self.home), **NO_KEYCHAIN, **self.environ}

    def command(self, *arguments):
        return [sys.executable, "-m", "pairwarden", *arguments]

    @asynccontextmanager
    async def serve(self, *arguments, cwd=None, **client_options):
        """A real server on stdio. Its stderr is appended to `stderr.log` beside the home folder."""
        program, *words = self.command("serve", *arguments)
        server = StdioServerParameters(command=program, args=words, env=self.env, cwd=cwd)
        with (self.home.parent / "stderr.log").open("a", encoding="utf-8") as log:
            async with Client(stdio_client(server, errlog=log), **client_options) as client:
                yield Model(client)

    def owner(self, *arguments, check=True, input=None):
        """Runs one of the owner's commands."""
        env = {"PATH": os.environ["PATH"], "HOME": str(self.home.parent), **self.env}
        done = subprocess.run(self.command(*arguments), env=env, input=input or "", capture_output=True, text=True)
        assert not check or done.returncode == 0, done.stdout + done.stderr
        return done
