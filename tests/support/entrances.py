"""The ways by which input reaches Pairwarden, each a real process that may use 300 MB. For Linux.

`give` hands one input over, and returns what was answered and what that cost.
"""

import itertools
import json
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

import httpx
import psutil

from pairwarden_sandbox import MACHINE_ID
from tests.support.fleet import ACCEPT, Replica, bearer
from tests.support.loopback import QuietHandler, served
from tests.support.rig import HELLO, server_of

CAP_BYTES = 300 * 10**6

# The cap is on the heap and the stacks. One on the address space would count what is reserved and never used.
_CAPPED = ["/bin/sh", "-c", f'ulimit -d {CAP_BYTES // 1024}; exec "$@"', "capped"]
# A child's peak counts its parent's memory at the fork, so the parent must be small.
_MEASURED = """
import os, sys
usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2]
print("\\n", usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024, file=sys.stderr)
"""


@dataclass(frozen=True)
class Answer:
    text: str
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def request(method, params):
    """With the id last, where it is hardest to find. `params` is JSON text, so that it can be malformed."""
    return b'{"jsonrpc":"2.0","method":"%b","params":%b,"id":41}' % (method.encode(), params)


def call(tool, **arguments):
    return request("tools/call", json.dumps({"name": tool, "arguments": arguments}, ensure_ascii=False).encode())


class _Server:
    def __init__(self, live):
        self.live = live
        self._stack = ExitStack()

    def __enter__(self):
        with self._stack:
            self._open()
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _start(self, *arguments, **streams):
        command = [*_CAPPED, *self.live.command(*arguments)]
        self.process = self._stack.enter_context(subprocess.Popen(command, env=self.live.env, **streams))
        self._stack.callback(self._kill)

    def _kill(self):
        """Behind a launcher, the server first: the launcher then ends once that has gone."""
        with suppress(psutil.Error, IndexError):
            server_of(self.process).kill()
        self.process.wait()

    def _measured(self, action):
        pid = server_of(self.process).pid
        proc = Path(f"/proc/{pid}")
        (proc / "clear_refs").write_text("5")  # forgets the peak so far
        clock = (~pid << 3) | 2  # clock_getcpuclockid(3), which Python lacks
        started, cpu = time.perf_counter(), time.clock_gettime(clock)
        text = action()
        seconds, cpu = time.perf_counter() - started, time.clock_gettime(clock) - cpu
        return Answer(text, seconds, cpu, 1024 * int(re.search(r"VmHWM:\s*(\d+)", (proc / "status").read_text())[1]))


class Stdio(_Server):
    """Takes a line."""

    def _open(self):
        self._start("serve", stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        self.ask(request("initialize", json.dumps(HELLO).encode()))
        self.send(b'{"jsonrpc":"2.0","method":"notifications/initialized"}')
        self._warm_up()

    def _warm_up(self):
        assert '"isError":false' in self.ask(call("pair"))

    def send(self, line):
        self.process.stdin.writelines([line, b"\n"])
        self.process.stdin.flush()

    def ask(self, line):
        self.send(line)
        return self.process.stdout.readline().decode()

    def give(self, line):
        return self._measured(lambda: self.ask(line))


@dataclass(frozen=True)
class Served:
    """What a seller answers at each path, or `PATH?cursor=X`, and the call that makes Pairwarden ask."""

    replies: dict[str, tuple[int, dict[str, str], bytes]]
    tool: str = "list_capabilities"
    arguments: dict = field(default_factory=dict)
    protocol: str = "x402"
    on_solana: bool = False
    shared: dict[str, int] = field(default_factory=dict)  # the size of each file in the shared folder


class Seller(Stdio):
    """Takes a `Served`. Each is a new connection, so that nothing is answered from a cache."""

    def _open(self):
        self._numbers, self._replies = itertools.count(), {}
        self._url = self._stack.enter_context(_serving(self._replies))
        super()._open()
        self._address = json.loads(self.ask(call("get_status")))["result"]["structuredContent"]["addresses"]["agent"]

    def give(self, served):
        name, url = self._publish(served)
        routes = {"allow": ["* /**"]} if served.protocol == "x402" else {}
        self.live.config["chains"] = {"solana": {"rpc_url": f"{self.live.url}/solana"}} if served.on_solana else {}
        self.live.config["connections"] = {name: {"protocol": served.protocol, "url": url, **routes}}
        (shared := self.live.home / "shared").mkdir(exist_ok=True)
        for file_name, size in served.shared.items():
            with (shared / file_name).open("wb") as file:
                file.truncate(size)
        self.live.configure(files={"share": str(shared)})
        return super().give(call(served.tool, connection=name, **served.arguments))

    def _publish(self, served):
        """In a reply, "URL" stands for where it is served, and "ADDRESS" for the agent's."""
        name = f"seller{next(self._numbers)}"
        url = f"{self._url}/{name}"
        self._replies.clear()
        for path, (status, headers, body) in served.replies.items():
            body = body.replace(b'"URL"', f'"{url}"'.encode()).replace(b'"ADDRESS"', f'"{self._address}"'.encode())
            self._replies[f"/{name}{path}"] = status, headers, body
        return name, url


class OwnMarket(Seller):
    """Takes a `Served`, which is the whole market."""

    def _warm_up(self):
        self.ask(call("find_services", query="weather"))

    def give(self, served):
        self.live.configure(market={"url": self._publish(served)[1]})
        return Stdio.give(self, call(served.tool, **served.arguments))


class Market(Stdio):
    """Takes a contract's fields and an input for them. The listing is a new one each time."""

    _numbers = itertools.count()  # for all, since they may share a sandbox

    def give(self, fields_and_input):
        fields, given = fields_and_input
        service_id = f"svc_{next(self._numbers)}"
        listing = {"id": service_id, "skillKey": "rows", "serviceType": "data.location"}
        listing["operationContracts"] = [{"operation": "read", "inputFields": fields}]
        self.live.control.add_fault("GET", f"/services/{service_id}$", status=200, body={"item": listing}, times=None)
        return super().give(call("read_service", service_id=service_id, operation="read", input=given))


class Settings(Stdio):
    """Takes the text of config.toml, which a running server reads at its next call."""

    def give(self, tables):
        (self.live.home / "config.toml").write_text(tables)
        return super().give(call("get_status"))


class Http(_Server):
    """Takes the body of a request to `/mcp`."""

    def __init__(self, live, token=None):
        super().__init__(live)
        self._token = token

    def _open(self):
        add = ("agents", "add", "van", "--machine", MACHINE_ID, "--json")
        token = self._token or json.loads(self.live.owner(*add).stdout)["token"]
        log = self.live.home.parent / "replica.log"
        self._start("serve", "--http", "--port", "0", stderr=self._stack.enter_context(log.open("w")))
        url = Replica(self.process, log).wait_for_log("listening")["url"]
        headers = ACCEPT | bearer(token) | {"content-type": "application/json"}
        client = self._stack.enter_context(httpx.Client(headers=headers, trust_env=False, timeout=120))
        self._post = lambda body, headers=None: client.post(url, content=body, headers=headers).text
        if self._token is None:
            self._post(call("get_status"))

    def give(self, body, headers=None):
        return self._measured(lambda: self._post(body, headers))


class Issued(_Server):
    """Takes an OAuth issuer's list of keys, and a token that it signs for its URL. Each goes to a new server."""

    def _open(self):
        self._replies = {}
        self._issuer = self._stack.enter_context(_serving(self._replies))
        self.live.owner("agents", "add", "van", "--machine", MACHINE_ID, "--oauth-subject", "van")
        oauth = {"issuer_url": self._issuer, "jwks_url": f"{self._issuer}/keys"}
        self.live.configure(http={"public_url": "https://pay.example", "oauth": oauth})

    def give(self, keys_and_signer):
        keys, sign = keys_and_signer
        self._replies["/keys"] = 200, {}, json.dumps({"keys": keys}).encode()
        with Http(self.live, sign(self._issuer)) as server:
            return server.give(call("get_status"))


class Console(_Server):
    """Takes a path and the body of a form."""

    def _open(self):
        self._start("console", stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        origin = next(found[0] for line in self.process.stdout if (found := re.search(r"http://[^/]+", line)))
        port = int(origin.rpartition(":")[2])
        while self.process.poll() is None:
            with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.02)
        headers = {"origin": origin, "host": origin.removeprefix("http://")}
        self._client = self._stack.enter_context(
            httpx.Client(base_url=f"http://127.0.0.1:{port}", headers=headers, trust_env=False, timeout=120)
        )

    def give(self, path_and_form):
        path, form = path_and_form
        return self._measured(lambda: self._client.post(path, content=form).text)


@dataclass(frozen=True)
class File:
    """In `command`, FILE stands for its path and FOLDER for its folder's. It is made in the home folder."""

    name: str
    content: bytes
    command: str


class Command:
    """Takes a `File`. Each command is a process of its own, so its cost includes its start."""

    def __init__(self, live):
        self.live = live
        self.is_capped = True

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def give(self, file):
        path = self.live.home / file.name
        path.write_bytes(file.content)
        words = [word.replace("FILE", str(path)).replace("FOLDER", str(path.parent)) for word in file.command.split()]
        command = [
            sys.executable,
            "-S",
            "-c",
            _MEASURED,
            *(_CAPPED if self.is_capped else []),
            *self.live.command(*words),
        ]
        started = time.perf_counter()
        done = subprocess.run(command, env=self.live.env, input="", capture_output=True, text=True)
        seconds = time.perf_counter() - started
        path.unlink()
        self.live.configure()
        *said, cpu_seconds, peak_bytes = (done.stdout + done.stderr).split()
        return Answer(" ".join(said), seconds, float(cpu_seconds), int(peak_bytes))


def _serving(replies):
    class Handler(QuietHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("content-length", 0)))
            path, cursor = self.path.partition("?")[0], re.search(r"cursor=\w+", self.path)
            place = f"{path}?{cursor[0]}" if cursor else path
            status, headers, body = replies.get(place, (404, {}, b""))
            with suppress(ConnectionError):  # a reply that is too large is not read to its end
                self.send_response(status)
                for name, value in ({"content-type": "application/json"} | headers).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

        do_POST = do_GET

    return served(Handler)
