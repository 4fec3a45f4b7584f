"""The reference x402 sellers, each with its own reference facilitator, on an anvil that stands in for Base."""

import json
import random
import struct
import subprocess
import zlib
from contextlib import ExitStack, contextmanager
from decimal import Decimal

import httpx
from eth_account import Account
from eth_utils import keccak

from tests.support.anvil import running_anvil
from tests.support.peers import PEERS, node, python_tool
from tests.support.real_servers import _running

USDC = "0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913"
MULTICALL = "0xcA11bde05977b3631167028862bE2a173976CA11"
SLOW_SECONDS = 125
SELLERS = ("express", "fastapi")


def _png(side):
    def chunk(kind, content):
        return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))

    rows = b"".join(b"\0" + random.Random(row).randbytes(side * 3) for row in range(side))
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


GOODS = {
    "answer.json": '{"city":"Zürich","degrees":21.5}'.encode(),
    "picture.png": _png(32),
    "report.pdf": b"%PDF-1.7\n" + random.Random(7).randbytes(3_000_000),
}


class Sellers:
    def __init__(self, anvil):
        self.anvil, self.urls, self.payees = anvil, {}, {name: Account.create().address for name in SELLERS}
        compiled = subprocess.run([node(), PEERS / "compile_dollar.mjs"], capture_output=True, text=True, check=True)
        code = json.loads(compiled.stdout)
        anvil.rpc("anvil_setCode", USDC, code["PlayDollar"])
        anvil.rpc("anvil_setCode", MULTICALL, code["ManyCalls"])

    def connect(self, home, *, node=True):
        home.configure(
            chains={"base": {"rpc_url": self.anvil.url}} if node else {},
            connections={
                name: {"protocol": "x402", "url": url, "allow": ["* /*", "POST /v1/*"]}
                for name, url in self.urls.items()
            },
        )

    def fund(self, address, dollars):
        call = self._call("mint(address,uint256)", address, hex(int(Decimal(dollars) * 10**6)))
        self.anvil.rpc("eth_sendTransaction", call | {"from": self.anvil.rpc("eth_accounts")[0]})
        self.anvil.rpc("evm_mine")

    def balance(self, address):
        return Decimal(int(self.anvil.rpc("eth_call", self._call("balanceOf(address)", address), "latest"), 16)) / 10**6

    def runs(self, seller, path):
        """How often the handler of that path has run."""
        return httpx.get(f"{self.urls[seller]}/runs", trust_env=False, timeout=60).json().get(path, 0)

    def _call(self, function, *arguments):
        words = "".join(f"{int(value, 16):064x}" for value in arguments)
        return {"to": USDC, "data": f"0x{keccak(text=function)[:4].hex()}{words}"}


@contextmanager
def running_sellers(folder):
    for name, content in GOODS.items():
        (folder / name).write_bytes(content)
    commands = {
        "express": (node(), PEERS / "x402_express.mjs"),
        "fastapi": (python_tool("python"), PEERS / "x402_fastapi.py"),
    }
    with running_anvil("--chain-id", "8453") as anvil, ExitStack() as stack:
        sellers = Sellers(anvil)
        for name, command in commands.items():
            facilitator = Account.create()
            anvil.rpc("anvil_setBalance", facilitator.address, hex(10**18))
            options = {"RPC_URL": anvil.url, "FACILITATOR_KEY": facilitator.key.to_0x_hex(), "GOODS": str(folder)}
            options |= {"PAY_TO": sellers.payees[name], "SLOW_SECONDS": SLOW_SECONDS}
            sellers.urls[name] = stack.enter_context(_running(*command, **options))
        yield sellers
