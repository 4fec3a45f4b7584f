"""A fleet as its operator and its agents meet it: in this process on virtual time, or as real replicas."""

import json
import os
import subprocess
import time
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx2
from mcp import Client
from mcp.client.streamable_http import streamable_http_client

from pairwarden.store import agents
from pairwarden.transports.http.app import Service
from pairwarden_sandbox import MACHINE_ID
from tests.support.rig import Model

PASSPHRASE = "a throw-away passphrase for tests"
PROFILE = {"machines": [MACHINE_ID], "per_transaction": "5", "daily": "10"}
ACCEPT = {"accept": "application/json, text/event-stream"}
PING = {"jsonrpc": "2.0", "id": 1, "method": "ping"}


def bearer(token):
    return {"authorization": f"Bearer {token}"} if token else {}


def tool_call(tool, /, **arguments):
    return {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": tool, "arguments": arguments}}


async def add_agent(store, name, *, subject=None, **profile):
    """Its token."""
    token = agents.new_token()
    await store.write(
        lambda tx: agents.add(tx, name, agents.Profile(**PROFILE | profile), token=token, subject=subject)
    )
    return token


class Door:
    """The ways to talk to one service."""

    url: str

    def http(self, token=None):
        return httpx2.AsyncClient(base_url=self.url, headers=ACCEPT | bearer(token), timeout=120, **self._route())

    async def post(self, token, message=PING, **headers):
        async with self.http(token) as http:
            return await http.post("/mcp", json=message, headers=headers)

    async def get(self, path, token=None, **headers):
        async with self.http(token) as http:
            return await http.get(path, headers=headers)

    @asynccontextmanager
    async def model(self, token, **options):
        async with (
            self.http(token) as http,
            Client(streamable_http_client(f"{self.url}/mcp", http_client=http), **options) as client,
        ):
            yield Model(client)

    def _route(self):
        return {"trust_env": False}


class Fleet(Door):
    url = "http://127.0.0.1:8000"

    def __init__(self, runtime, service):
        self.runtime = runtime
        self.store = runtime.store
        self.service = service

    async def add(self, name, **profile):
        return await add_agent(self.store, name, **profile)

    def _route(self):
        return {"transport": httpx2.ASGITransport(self.service)}


@asynccontextmanager
async def serving(runtime, host="127.0.0.1"):
    """A replica in this process. It opens no socket, whatever `host` says."""
    async with runtime:
        service = Service(runtime, host, 8000)
        runtime.in_background(runtime.resume_purchases)
        async with service.mcp.running():
            yield Fleet(runtime, service)


@dataclass
class Replica(Door):
    process: subprocess.Popen
    log_file: Path
    url: str = ""

    def log(self):
        return [json.loads(line) for line in self.log_file.read_text(encoding="utf-8").split("\n")[:-1]]

    def wait_for_log(self, message, timeout=180):
        deadline = time.monotonic() + timeout
        while True:
            ended = self.process.poll() is not None
            if found := [line for line in self.log() if line["message"] == message]:
                return found[0]
            assert not ended and time.monotonic() < deadline, self.log_file.read_text(encoding="utf-8")
            time.sleep(0.05)


@contextmanager
def replica(live, *arguments, name="replica"):
    """`pairwarden serve --http` as a real process."""
    log_file = live.home.parent / f"{name}.log"
    command = live.command("serve", "--http", "--port", "0", *arguments)
    env = {"PATH": os.environ["PATH"], "HOME": str(live.home.parent), **live.env}
    with log_file.open("w") as log, subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, stderr=log) as process:
        try:
            running = Replica(process, log_file)
            running.url = running.wait_for_log("listening")["url"].removesuffix("/mcp")
            yield running
        finally:
            process.kill()


def use_postgres(home, url):
    home.environ |= {"PAIRWARDEN_DATABASE_URL": url, "PAIRWARDEN_PASSPHRASE": PASSPHRASE}
