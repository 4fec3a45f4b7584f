"""The `x402` package's own client. For each URL on standard input it pays, and prints the seconds that this took."""

import asyncio
import sys
import time

from eth_account import Account
from x402 import x402Client
from x402.http.clients import x402HttpxClient
from x402.mechanisms.evm import EthAccountSigner
from x402.mechanisms.evm.exact.register import register_exact_evm_client


async def main():
    payer = register_exact_evm_client(x402Client(), EthAccountSigner(Account.create()))
    async with x402HttpxClient(payer, trust_env=False) as client:
        while url := sys.stdin.readline().strip():
            started = time.perf_counter()
            (await client.get(url)).raise_for_status().json()
            print(time.perf_counter() - started, flush=True)


asyncio.run(main())
