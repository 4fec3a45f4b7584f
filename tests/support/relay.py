"""A network in front of a server, on loopback: it delays what it carries, or swallows it.

python -m tests.support.relay SERVER_PORT SECONDS    runs one, and prints its port
"""

import asyncio
import socket
import sys
from collections import deque
from contextlib import asynccontextmanager
from urllib.parse import urlsplit


class Relay:
    def __init__(self, server_port, delay=0.0):
        self.server_port = server_port
        self.delay = delay  # each way
        self.is_silent = False  # it still accepts
        self.ends = set()

    async def listen(self):
        server = await asyncio.get_running_loop().create_server(lambda: _Client(self), "127.0.0.1", 0)
        self.port = server.sockets[0].getsockname()[1]
        return server

    def through(self, url):
        return url.replace(f":{self.server_port}/", f":{self.port}/")


class _End(asyncio.Protocol):
    def __init__(self, relay, other=None):
        self.relay, self.other = relay, other
        self._on_the_way = deque()

    def connection_made(self, transport):
        self.transport = transport
        self.relay.ends.add(transport)

    def data_received(self, data):
        if not self.relay.is_silent:
            self._carry(data)

    def connection_lost(self, error):
        self.relay.ends.discard(self.transport)
        self._carry(None)

    def _carry(self, data):
        self._on_the_way.append(data)
        asyncio.get_running_loop().call_later(self.relay.delay, self._arrive)

    def _arrive(self):
        if (data := self._on_the_way.popleft()) is None:
            self.other.transport.close()
        else:
            self.other.transport.write(data)


class _Client(_End):
    def connection_made(self, transport):
        super().connection_made(transport)
        transport.pause_reading()
        self.other = _End(self.relay, self)
        onward = socket.create_connection(("127.0.0.1", self.relay.server_port))
        loop = asyncio.get_running_loop()
        self._connecting = loop.create_task(loop.create_connection(lambda: self.other, sock=onward))
        handshake = 2 * self.relay.delay  # over a real network, the first byte waits for that round trip
        self._connecting.add_done_callback(lambda _: loop.call_later(handshake, transport.resume_reading))


@asynccontextmanager
async def relay_to(url):
    relay = Relay(urlsplit(url).port)
    async with await relay.listen():
        try:
            yield relay
        finally:
            for end in list(relay.ends):
                end.abort()
            await asyncio.sleep(0.01)


async def _main(server_port, delay):
    relay = Relay(server_port, delay)
    server = await relay.listen()
    print(relay.port, flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    import selectors

    # epoll rounds each wait up to a whole millisecond, and select does not.
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selectors.SelectSelector())) as runner:
        runner.run(_main(int(sys.argv[1]), float(sys.argv[2])))
