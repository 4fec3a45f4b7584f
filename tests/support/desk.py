"""An owner's computer: a user folder, a shell, and a desktop host that inherits nothing from that shell."""

import json
import os
import subprocess
import sys
from contextlib import asynccontextmanager

from mcp import Client, StdioServerParameters
from mcp.client.stdio import stdio_client

from pairwarden.owner.hosts import HOSTS, System, read_entry
from tests.support.rig import NO_KEYCHAIN, Model

KEY = "4c0883a69102937d6231471b5dbb6204fe5129617082792ae468d01a3f362318"
ADDRESS = "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23"
PASSPHRASE = "correct horse battery"


class Desk:
    def __init__(self, folder):
        self.user = folder
        self.home = folder / "my state"
        self.config = self.home / "config.toml"
        self.host_file = HOSTS["claude-desktop"].config_file(System(sys.platform, {"HOME": str(folder)}))
        self.shell = {"PATH": os.defpath, "HOME": str(folder), "PAIRWARDEN_HOME": str(self.home), **NO_KEYCHAIN}
        folder.mkdir(exist_ok=True)

    def start(self, *arguments, **variables):
        command = [sys.executable, "-m", "pairwarden", *map(str, arguments)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        # A session of its own, so that a hidden prompt reads the pipe and not the developer's terminal.
        return subprocess.Popen(
            command, env=self.shell | variables, cwd=self.user, encoding="utf-8", start_new_session=True, **pipes
        )

    def run(self, *arguments, typed="", status=0, **variables):
        """What the command printed. `variables` are exported for this command only."""
        with self.start(*arguments, **variables) as process:
            output = process.communicate(typed)[0]
        assert process.returncode == status and "Traceback" not in output, output
        return output

    def keys(self, *arguments, **variables):
        return json.loads(self.run("keys", "--json", *arguments, **variables))

    def wallet(self):
        return next(key["address"] for key in self.keys()["keys"] if key["purpose"] == "wallet")

    def doctor(self, *arguments, status=0, **variables):
        """The findings as `check: status` to their messages and fixes."""
        found = {}
        for each in json.loads(self.run("doctor", "--json", *arguments, status=status, **variables))["checks"]:
            name = f"{each['check']}: {each['status']}"
            assert each["mend"] or each["status"] in ("ok", "skip"), each
            found[name] = f"{found.get(name, '')} {each['message']} {each['mend'] or ''}"
        return found

    def edit_entry(self, **fields):
        document = json.loads(self.host_file.read_text())
        entry = document["mcpServers"]["pairwarden"]
        entry |= fields | {"env": entry["env"] | fields.get("env", {})}
        self.host_file.write_text(json.dumps(document))

    def state_bytes(self):
        return b"".join(path.read_bytes() for path in self.home.rglob("*") if path.is_file())

    @asynccontextmanager
    async def host(self, sandbox=False):
        """Claude Desktop, starting the server from its own settings file."""
        entry = read_entry(HOSTS["claude-desktop"], self.host_file, sandbox=sandbox)
        async with self._client(entry.command, entry.args, {"PATH": "", **entry.env}) as model:
            yield model

    @asynccontextmanager
    async def serve(self, **variables):
        """A server with the shell's environment."""
        async with self._client(sys.executable, ["-m", "pairwarden", "serve"], self.shell | variables) as model:
            yield model

    @asynccontextmanager
    async def _client(self, command, args, env):
        server = StdioServerParameters(command=command, args=args, env={"HOME": str(self.user), **env}, cwd="/")
        with (self.user / "stderr.log").open("a", encoding="utf-8") as log:
            async with Client(stdio_client(server, errlog=log)) as client:
                yield Model(client)
