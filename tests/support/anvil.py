"""A real EVM chain on loopback, with a dollar token of 18 decimals."""

import json
import re
import subprocess
import threading
from contextlib import contextmanager
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import psutil
from eth_utils import keccak

from tests.support.peers import PEERS, node, node_tool

CHAIN_ID = 31337
DECIMALS = 18
WORKS, REVERTS, RETURNS_FALSE = range(3)


class Anvil:
    def __init__(self, client, bytecode):
        self._client = client
        self.url = str(client.base_url).rstrip("/")
        self._deployer = self.rpc("eth_accounts")[0]
        self.token = self._transact({"from": self._deployer, "data": bytecode})["contractAddress"]

    def rpc(self, method, *params):
        answer = self._client.post("/", json={"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).json()
        assert "error" not in answer, answer
        return answer["result"]

    def connect(self, home, **chain):
        """Makes this the chain of the market's transfer rails, and lets the home's wallet pay on it."""
        token = {"chain": CHAIN_ID, "address": self.token, "decimals": DECIMALS}
        home.configure(chains={"local": {"rpc_url": self.url, "chain_id": CHAIN_ID, **chain}}, tokens={"USDC": token})
        rail = {"rpc_url": self.url, "chain_id": CHAIN_ID, "token_address": self.token, "decimals": DECIMALS}
        home.control.configure(transfer_chain=rail)

    def fund(self, address, dollars="10", wei=10**18):
        self.rpc("anvil_setBalance", address, hex(wei))
        self._transact(self._call("mint(address,uint256)", address, _units(dollars)))

    def set_mood(self, mood):
        """Written straight to storage, so that it takes effect ahead of transactions that are waiting."""
        self.rpc("anvil_setStorageAt", self.token, "0x0", f"0x{mood:064x}")

    def transfer(self, sender, recipient, dollars):
        self.rpc("anvil_setBalance", sender, hex(10**18))
        call = self._call("transfer(address,uint256)", recipient, _units(dollars)) | {"from": sender}
        return self._transact(call)["transactionHash"]

    def balance(self, address):
        units = int(self.rpc("eth_call", self._call("balanceOf(address)", address), "latest"), 16)
        return Decimal(units).scaleb(-DECIMALS)

    def sent_by(self, address, block="latest"):
        return int(self.rpc("eth_getTransactionCount", address, block), 16)

    def _call(self, function, *arguments):
        words = "".join(f"{int(value, 16) if isinstance(value, str) else value:064x}" for value in arguments)
        return {"from": self._deployer, "to": self.token, "data": f"0x{keccak(text=function)[:4].hex()}{words}"}

    def _transact(self, transaction):
        sent = self.rpc("eth_sendTransaction", transaction)
        self.rpc("evm_mine")
        receipt = self.rpc("eth_getTransactionReceipt", sent)
        assert receipt["status"] == "0x1"
        return receipt


def _units(dollars):
    return int(Decimal(dollars).scaleb(DECIMALS))


@contextmanager
def running_anvil(*options):
    compiled = subprocess.run([node(), PEERS / "compile_token.mjs"], capture_output=True, text=True, check=True)
    command = [node_tool("anvil"), "--host", "127.0.0.1", "--port", "0", "--auto-impersonate", *options]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as process:
        try:
            port = next(found[1] for line in process.stdout if (found := re.search(r"Listening on .*:(\d+)", line)))
            threading.Thread(target=process.stdout.read, daemon=True).start()  # it logs every call
            # By name, since an in-process sandbox answers for 127.0.0.1.
            with httpx.Client(base_url=f"http://localhost:{port}", timeout=60, trust_env=False) as client:
                yield Anvil(client, compiled.stdout.strip())
        finally:
            for child in psutil.Process(process.pid).children(recursive=True):  # npm's launcher starts the binary
                child.kill()
            process.kill()


@contextmanager
def swallowing_broadcasts(anvil, status=None):
    """The URL of a relay to the chain that never passes on a transaction, and the list of those that it kept.

    It answers a broadcast with `status`, or not at all.
    """
    kept, closing = [], threading.Event()

    class Relay(BaseHTTPRequestHandler):
        def do_POST(self):
            call = json.loads(self.rfile.read(int(self.headers["content-length"])))
            if call["method"] == "eth_sendRawTransaction":
                kept.append(call["params"][0])
                return self.send_error(status) if status else closing.wait()
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"result": anvil.rpc(call["method"], *call["params"])}).encode())
            return None

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{relay.server_port}", kept
        finally:
            closing.set()
            relay.shutdown()
