"""Connections to a real socket: used again, never shared, and never lost to a failure."""

from contextlib import aclosing, suppress

import anyio
import pytest
from anyio.abc import SocketAttribute

from pairwarden.errors import NeverSent, ReplyLost
from pairwarden.http import Http, network
from tests.support.waiting import together, until


class Service:
    """Answers with the connection's number. `/hang` and `/half` stall before and in the reply; `/drop` hangs up."""

    def __init__(self, port):
        self.http, self._port = Http(), port
        self.opened = self.closed = self.stalled = 0

    async def get(self, path="/", timeout=30):
        return (
            await self.http.send("The service", "GET", f"http://127.0.0.1:{self._port}{path}", timeout=timeout)
        ).json

    async def answer(self, stream):
        number = self.opened = self.opened + 1
        async with stream:
            with suppress(anyio.BrokenResourceError):
                async for request in stream:
                    path = request.split()[1]
                    if path == b"/drop":
                        break
                    self.stalled += path != b"/"
                    if path != b"/hang":
                        body = b"" if path == b"/half" else b"%9d" % number
                        await stream.send(b"HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\n" + body)
        self.closed += 1


@pytest.fixture
async def service():
    async with await anyio.create_tcp_listener(local_host="127.0.0.1") as listener, anyio.create_task_group() as tasks:
        service = Service(listener.extra(SocketAttribute.local_port))
        tasks.start_soon(listener.serve, service.answer)
        async with aclosing(service.http):
            yield service
        tasks.cancel_scope.cancel()


async def test_a_second_burst_opens_no_connection_and_a_quiet_spell_closes_them(service, monkeypatch):
    monkeypatch.setattr(network, "IDLE_SECONDS", 3600)
    first = await together(*(service.get() for _ in range(30)))
    assert set(await together(*(service.get() for _ in range(30)))) == set(first) == set(range(1, 31))

    monkeypatch.setattr(network, "IDLE_SECONDS", -1)
    assert await service.get() == 31
    await until(lambda: service.closed == 30)


@pytest.mark.parametrize("path", ["/drop", "/hang", "/half"])
async def test_a_failed_request_frees_its_place_and_its_connection_is_not_used_again(service, monkeypatch, path):
    monkeypatch.setattr(network, "MAX_CONNECTIONS", 1)
    assert await service.get() == 1
    with pytest.raises(ReplyLost):
        await service.get(path, timeout=0.5)
    assert await service.get() == 2


async def test_with_every_connection_busy_a_request_is_known_not_to_have_been_sent(service, monkeypatch):
    monkeypatch.setattr(network, "MAX_CONNECTIONS", 1)
    monkeypatch.setattr(network, "CONNECT_SECONDS", 0.05)
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(service.get, "/hang")
        await until(lambda: service.stalled)
        with pytest.raises(NeverSent):
            await service.get()
        tasks.cancel_scope.cancel()
    assert await service.get() == 2
