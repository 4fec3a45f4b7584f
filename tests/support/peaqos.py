"""peaq's official command line, paired with a sandbox."""

import json
import subprocess
from contextlib import contextmanager

from eth_account import Account

from pairwarden_sandbox import MACHINE_ID
from tests.support.peers import NO_TELEMETRY, PEERS, python_tool


class CliFailed(AssertionError):
    pass


def _isolated(folder, environment):
    """Nothing is inherited, so no setting of the developer's can point a peer at a live service."""
    return {"HOME": str(folder), **NO_TELEMETRY, **environment}


def run_peer(folder, *command, **environment):
    done = subprocess.run(
        command, cwd=folder, env=_isolated(folder, environment), input="", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Peaqos:
    def __init__(self, folder, url, api_key="play-key"):
        self.agent, self.wallet = Account.create(), Account.create()
        self._folder = folder
        self._driver = None
        self._environment = {
            "PEAQOS_ORCHESTRATION_URL": url,
            "PEAQOS_RPC_URL": f"{url}/rpc",
            "PEAQOS_ORCH_API_KEY": api_key,
            "PEAQOS_PRIVATE_KEY": self.wallet.key.to_0x_hex(),
        }
        pairing = self._scale(
            *("agent", "pair", "--agent-address", self.agent.address, "--agent-provider", "anthropic"),
            *("--agent-role", "buyer", "--agent-key-file", self.file("key", self.agent.key.to_0x_hex())),
            *("--per-tx-limit", "5", "--currency", "USDC"),
        )
        self._token = ("--pairing-token-file", self.file("token", pairing["pairing_token"]))
        self._paired = ("--agent-pairing-id", pairing["id"], *self._token)

    @contextmanager
    def in_one_process(self):
        """For many commands, where the time that each takes to start is of no interest."""
        command = [python_tool("python"), PEERS / "peaq_cli_driver.py"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        environment = _isolated(self._folder, self._environment)
        with subprocess.Popen(command, cwd=self._folder, env=environment, **pipes) as self._driver:
            yield self
        self._driver = None

    def search(self, service_type):
        return self._scale("search", *self._paired, "--service-type", service_type)

    def order(self, service_id, given, *options):
        return self._scale("order", service_id, *self._paired, *options, "--input", self.file("in", json.dumps(given)))

    def read(self, service_id, operation, given):
        given = self.file("in", json.dumps(given))
        return self._scale("service", "execute", service_id, *self._paired, "--operation", operation, "--input", given)

    def events(self, *options):
        lines = self.run("scale", "iot", "events", *self._token, *options, "--machine-id", MACHINE_ID, "--json")
        return [json.loads(line) for line in lines.splitlines()]

    def run(self, *arguments):
        if self._driver is None:
            return run_peer(self._folder, python_tool("peaqos"), *arguments, **self._environment)
        print(json.dumps(arguments), file=self._driver.stdin, flush=True)
        done = json.loads(self._driver.stdout.readline())
        if done["exit"]:
            raise CliFailed(done["stdout"] + done["stderr"])
        return done["stdout"]

    def _scale(self, *arguments):
        return json.loads(self.run("scale", *arguments, "--machine-id", MACHINE_ID, "--json"))

    def file(self, name, text):
        (self._folder / name).write_text(text)
        return name
