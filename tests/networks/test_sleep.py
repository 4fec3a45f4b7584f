"""While a computer sleeps its timers stand still, and its connections die with no word of it."""

import time
from contextlib import asynccontextmanager, suppress

import anyio
import pytest
from anyio.abc import SocketAttribute

from pairwarden.http import network
from tests.support.calls import Buyer
from tests.support.connections import serving
from tests.support.rig import Home
from tests.support.waiting import until


class Seller:
    """Hangs up on a request that comes on a connection from before the sleep. `/slow` waits for `may_answer`."""

    def __init__(self):
        self.opened = self.closed = self.dead_up_to = 0
        self.was_asked, self.may_answer = anyio.Event(), anyio.Event()

    async def answer(self, stream):
        number = self.opened = self.opened + 1
        async with stream:
            with suppress(anyio.BrokenResourceError):
                async for data in stream:
                    if not data.startswith((b"GET", b"POST")):
                        continue  # a body
                    if number <= self.dead_up_to:
                        break
                    await stream.send(b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: 9\r\n\r\n")
                    if b"/slow" in data:
                        self.was_asked.set()
                        await self.may_answer.wait()
                    await stream.send(b"%9d" % number)
        self.closed += 1


@asynccontextmanager
async def buying(folder, seller):
    async with await anyio.create_tcp_listener(local_host="127.0.0.1") as listener, anyio.create_task_group() as tasks:
        tasks.start_soon(listener.serve, seller.answer)
        url = f"http://127.0.0.1:{listener.extra(SocketAttribute.local_port)}"
        home = Home(folder, url, None)
        home.configure(connections={"shop": {"protocol": "x402", "url": url, "allow": ["POST /notes", "POST /slow"]}})
        async with serving(home) as model:
            yield Buyer(model, "shop")
        tasks.cancel_scope.cancel()


@pytest.fixture
def sleep(monkeypatch):
    monkeypatch.setattr(network, "IDLE_SECONDS", 3600)
    return lambda seconds, now=time.time: monkeypatch.setattr(time, "time", lambda: now() + seconds)


async def test_the_next_call_after_a_sleep_takes_a_new_connection(tmp_path, sleep):
    async with buying(tmp_path, seller := Seller()) as shop:
        assert [(await shop.ok("POST /notes", {"n": n}))["result"] for n in range(2)] == [1, 1]
        seller.dead_up_to = 1
        sleep(600)
        assert [(await shop.ok("POST /notes", {"n": n}))["result"] for n in range(2, 4)] == [2, 2]
        await until(lambda: seller.closed == 1)


async def test_a_reply_that_is_under_way_outlives_a_jump_of_the_clock(tmp_path, sleep):
    async with buying(tmp_path, seller := Seller()) as shop:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(shop.ok, "POST /slow")
            await seller.was_asked.wait()
            sleep(600)
            assert (await shop.ok("POST /notes"))["result"] == 2
            seller.may_answer.set()
        await shop.ok("POST /notes", {"n": 2})
        await until(lambda: seller.closed == 1)
