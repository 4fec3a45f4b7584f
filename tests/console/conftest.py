import html
import re

import httpx
import pytest

from pairwarden.console.address import Address
from pairwarden.console.app import build_app
from pairwarden.console.sessions import Sessions

PORT = 4800
ORIGIN = f"http://127.0.0.1:{PORT}"


class Visitor:
    """The console over HTTP, as a browser without script uses it."""

    def __init__(self, client, sessions):
        self.client = client
        self.sessions = sessions
        self.base = sessions.base

    async def sign_in(self):
        overview = await self.client.post(self.sessions.new_link())
        self.csrf = re.search(r'name="csrf" value="([^"]+)"', overview.text)[1]

    async def get(self, path, **options):
        return await self.client.get(self.base + path, **options)

    async def post(self, path, headers=None, **form):
        return await self.client.post(self.base + path, data={"csrf": self.csrf, **form}, headers=headers)

    async def read(self, path, status=200):
        """The words on a page."""
        reply = await self.get(path)
        assert reply.status_code == status, reply.text
        return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", reply.text)).split())


@pytest.fixture
def era():
    return "auto"  # the console never meets MCP, so one revision is enough


@pytest.fixture
async def stranger(rig):
    async with rig.runtime() as runtime:
        sessions = Sessions(runtime.clock)
        transport = httpx.ASGITransport(build_app(runtime, sessions, Address(PORT)))
        options = {"base_url": ORIGIN, "headers": {"Origin": ORIGIN}, "follow_redirects": True}
        async with httpx.AsyncClient(transport=transport, **options) as client:
            yield Visitor(client, sessions)


@pytest.fixture
async def owner(stranger):
    await stranger.sign_in()
    return stranger
