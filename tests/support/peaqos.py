"""peaq's official command line, paired with a sandbox."""

import json
import subprocess

from eth_account import Account

from pairwarden_sandbox import MACHINE_ID
from tests.support.peers import NO_TELEMETRY, python_tool


def run_peer(folder, *command, **environment):
    # Nothing is inherited, so no setting of the developer's can point a peer at a live service.
    environment = {"HOME": str(folder), **NO_TELEMETRY, **environment}
    done = subprocess.run(command, cwd=folder, env=environment, input="", capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Peaqos:
    def __init__(self, folder, url, api_key="play-key"):
        self.agent, self.wallet = Account.create(), Account.create()
        self._folder = folder
        self._environment = {
            "PEAQOS_ORCHESTRATION_URL": url,
            "PEAQOS_RPC_URL": f"{url}/rpc",
            "PEAQOS_ORCH_API_KEY": api_key,
            "PEAQOS_PRIVATE_KEY": self.wallet.key.to_0x_hex(),
        }
        pairing = self._scale(
            *("agent", "pair", "--agent-address", self.agent.address, "--agent-provider", "anthropic"),
            *("--agent-role", "buyer", "--agent-key-file", self._file("key", self.agent.key.to_0x_hex())),
            *("--per-tx-limit", "5", "--currency", "USDC"),
        )
        token_file = self._file("token", pairing["pairing_token"])
        self._paired = ("--agent-pairing-id", pairing["id"], "--pairing-token-file", token_file)

    def search(self, service_type):
        return self._scale("search", *self._paired, "--service-type", service_type)

    def order(self, service_id, given, *options):
        return self._scale("order", service_id, *self._paired, *options, "--input", self._file("in", json.dumps(given)))

    def run(self, *arguments):
        return run_peer(self._folder, python_tool("peaqos"), *arguments, **self._environment)

    def _scale(self, *arguments):
        return json.loads(self.run("scale", *arguments, "--machine-id", MACHINE_ID, "--json"))

    def _file(self, name, text):
        (self._folder / name).write_text(text)
        return name
