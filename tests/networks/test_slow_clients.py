"""Clients that connect and say nothing, or say it slowly, keep nobody else from an answer."""

import re
import resource
import socket
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, suppress
from pathlib import Path

import anyio
import httpx2
import pytest
import uvicorn
from starlette.requests import ClientDisconnect, Request
from starlette.responses import StreamingResponse

from pairwarden.http import inbound
from tests.support.browser import running_console
from tests.support.fleet import replica
from tests.support.waiting import until

GET = b"GET / HTTP/1.1\r\nhost: x\r\n\r\n"
DESCRIPTORS = 256


@pytest.fixture
def cramped(live):
    command = live.command
    live.command = lambda *words: ["sh", "-c", f'ulimit -n {DESCRIPTORS}; exec "$@"', "sh", *command(*words)]
    return live


@pytest.fixture
def crowd():
    """Connects more clients than the server has descriptors. Each says one of `openings`, and no more."""

    def connect(url, *openings):
        address = ("127.0.0.1", int(url.rpartition(":")[2]))
        clients = [stack.enter_context(socket.create_connection(address, 60)) for _ in range(DESCRIPTORS + 50)]
        for place, client in enumerate(clients):
            with suppress(ConnectionError):
                client.sendall(openings[place % len(openings)])
        return clients

    with ExitStack() as stack:
        yield connect


def wait_until_dropped(clients):
    for client in clients:
        with suppress(ConnectionError):
            assert client.recv(100) == b""


def complaints(running):
    return [line["message"] for line in running.log() if line["level"] != "info"]


async def test_a_replica_serves_on_drops_the_silent_and_says_so_once(cramped, crowd):
    with replica(cramped, "--sandbox") as running:
        before = complaints(running)
        clients = crowd(running.url, b"", b"POST /mcp HTTP/1.1\r\nhost: ")

        async with running.model(None) as model:
            await model.ok("pair")
            await model.buy("svc_price_feed")
        wait_until_dropped(clients)

        (complaint,) = complaints(running)[len(before) :]
        assert "ulimit -n" in complaint
        assert sum("silent or too slow" in line["message"] for line in running.log()) == 1


async def test_a_replica_that_has_no_descriptor_left_refuses_quietly_and_recovers(live):
    with replica(live, "--sandbox") as running:
        address, pid = ("127.0.0.1", int(running.url.rpartition(":")[2])), running.process.pid
        with socket.create_connection(address, 60) as client:
            client.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
            assert b" 200 " in client.makefile("rb").read()
        before, limits = complaints(running), resource.prlimit(pid, resource.RLIMIT_NOFILE)

        resource.prlimit(pid, resource.RLIMIT_NOFILE, (lowest_free_descriptor(pid), limits[1]))
        for _ in range(20):
            with socket.create_connection(address, 60) as client:
                assert client.recv(100).startswith(b"HTTP/1.1 503")
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)

        assert (await running.get("/healthz")).status_code == 200
        assert sum("no room" in line or "accept" in line for line in complaints(running)[len(before) :]) == 1


def lowest_free_descriptor(pid):
    taken = {int(path.name) for path in Path(f"/proc/{pid}/fd").iterdir()}
    return min(set(range(len(taken) + 1)) - taken)


def test_the_console_serves_on_among_silent_clients_and_unfinished_forms(cramped, crowd):
    with running_console(cramped, "--port", "0") as console:
        link = console.link
        origin = re.match(r"http://[^/]+", link)[0]
        head = f"POST / HTTP/1.1\r\nhost: {origin[7:]}\r\norigin: {origin}\r\ncontent-length: 99\r\n\r\n"
        assert httpx2.get(origin, trust_env=False, timeout=60).status_code == 401

        crowd(origin, b"", head.encode())

        assert httpx2.get(link, trust_env=False, timeout=60).status_code < 400


class App:
    """Reads the body, waits for `may_answer`, and answers; on `/endless`, for as long as the client is there."""

    def __init__(self):
        self.running, self.may_answer = 0, anyio.Event()

    async def __call__(self, scope, receive, send):
        self.running += 1
        with suppress(ClientDisconnect):
            await Request(scope, receive).body()
            await self.may_answer.wait()
            await StreamingResponse(self._parts(scope["path"] == "/endless"))(scope, receive, send)
        self.running -= 1

    async def _parts(self, is_endless):
        while is_endless:
            yield bytes(1 << 20)
            await anyio.lowlevel.checkpoint()


@asynccontextmanager
async def serving(app, places=10):
    """Gives a function that connects and says something."""
    with inbound.Listener(socket.create_server(("127.0.0.1", 0)), places, 0) as listener:
        server = uvicorn.Server(uvicorn.Config(listener.guarding(app), lifespan="off", ws="none", log_config=None))

        async def say(opening):
            client = await clients.enter_async_context(await anyio.connect_tcp(*listener.getsockname()))
            await client.send(opening)
            return client

        async with anyio.create_task_group() as tasks, AsyncExitStack() as clients:
            tasks.start_soon(server.serve, [listener])
            try:
                with anyio.fail_after(60):
                    yield say
            finally:
                server.should_exit = True
                app.may_answer.set()


@pytest.fixture
def hurried(monkeypatch):
    for name in ("HEADER_SECONDS", "BODY_SECONDS", "UNREAD_REPLY_SECONDS"):
        monkeypatch.setattr(inbound, name, 0.5)
    monkeypatch.setattr(inbound, "SWEEP_SECONDS", 0.05)


@pytest.mark.parametrize(
    "opening",
    [
        b"GET / HTTP/1.1\r\nx: ",
        GET + b"GET / HTTP/1.1\r\nx: ",
        b"POST / HTTP/1.1\r\nhost: x\r\ncontent-length: 99999\r\n\r\n",
    ],
    ids=["headers", "a second request's headers", "body"],
)
async def test_a_trickle_does_not_move_the_deadline(hurried, opening):
    async with serving(app := App()) as say:
        app.may_answer.set()
        client = await say(opening)
        with pytest.raises(anyio.BrokenResourceError):
            while True:
                await anyio.sleep(0.05)
                await client.send(b"x")


async def test_a_client_that_reads_nothing_is_dropped(hurried):
    async with serving(app := App()) as say:
        await say(GET.replace(b"/ ", b"/endless "))
        await until(lambda: app.running)
        app.may_answer.set()
        await until(lambda: not app.running)


async def test_a_request_that_waits_for_the_server_is_never_dropped(hurried):
    async with serving(app := App(), places=2) as say:
        waiting = [await say(GET), await say(GET)]
        await until(lambda: app.running == 2)

        assert b"503 Service Unavailable\r\nretry-after" in await (await say(GET)).receive()
        await anyio.sleep(2 * inbound.HEADER_SECONDS)
        app.may_answer.set()

        assert [(await client.receive())[:12] for client in waiting] == [b"HTTP/1.1 200"] * 2
