"""Other people's servers, each on a free loopback port for the length of a `with` block.

Both AgentDoor servers have `GET /weather` (scope weather.read) and `POST /reports` (scope reports.write).
Agent Auth has `get_balance` and `transfer`, which a host gets by default, and `close_account`.
"""

import json
import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import httpx

from tests.support.peers import NO_TELEMETRY, PEERS, node, node_tool, python_tool


class Server:
    def __init__(self, url):
        self.url = url

    def _operate(self, action, **body):
        reply = httpx.post(f"{self.url}/operator/{action}", json=body, timeout=60, trust_env=False)
        assert reply.is_success, reply.text
        return reply.json()

    def agents(self):
        """The ids of all registered agents."""
        return self._operate("agents")

    def requests(self):
        """Every request so far, such as "POST /agentdoor/auth"."""
        return self._operate("requests")

    def forget_agents(self):
        """What a restart does to a server that keeps its agents in memory."""
        self._operate("forget")


class Express(Server):
    def suspend_agents(self):
        self._operate("suspend")


class FastAPI(Server):
    def expire_tokens(self):
        self._operate("expire-tokens")


class AgentAuth(Server):
    def approve(self, user_code):
        """A signed-in human approves the newest pending agent."""
        self._operate("approve", user_code=user_code)

    def deny(self, user_code):
        self._operate("deny", user_code=user_code)

    def revoke_agents(self):
        self._operate("revoke")

    def revoke_hosts(self):
        self._operate("revoke-hosts")

    def revoke_grant(self, capability):
        self._operate("revoke-grant", capability=capability)


@contextmanager
def _running(*command, **options):
    """Each server prints its URL once it listens, and leaves when its standard input closes."""
    with subprocess.Popen(
        [*map(str, command), json.dumps(options)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        env=os.environ | NO_TELEMETRY,
    ) as process:
        try:
            url = process.stdout.readline().strip()
            assert url.startswith("http://127.0.0.1:"), f"{command[-1]} did not start; see its standard error"
            yield url
        finally:
            process.kill()


@contextmanager
def agentdoor_express(*, token_seconds=3600, challenge_seconds=300):
    with tempfile.TemporaryDirectory() as folder:
        bundle = Path(folder) / "server.cjs"
        options = "--bundle --platform=node --format=cjs --external:better-sqlite3 --external:pg"
        source = PEERS / "agentdoor_express.mjs"
        subprocess.run(
            [node_tool("esbuild"), source, *options.split(), "--log-level=error", f"--outfile={bundle}"],
            check=True,
        )
        with _running(node(), bundle, token_seconds=token_seconds, challenge_seconds=challenge_seconds) as url:
            yield Express(url)


@contextmanager
def agentdoor_fastapi(*, token_seconds=3600):
    script = PEERS / "agentdoor_fastapi_server.py"
    with _running(python_tool("python"), script, token_seconds=token_seconds) as url:
        yield FastAPI(url)


@contextmanager
def agent_auth(*, session_seconds=3600, dynamic_hosts=True):
    script = PEERS / "agent_auth.mjs"
    with _running(node(), script, session_seconds=session_seconds, dynamic_hosts=dynamic_hosts) as url:
        yield AgentAuth(url)
