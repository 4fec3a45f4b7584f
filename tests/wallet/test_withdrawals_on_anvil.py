"""Withdrawals on a real EVM, with the command as a real process."""

import json
import os
import subprocess
from decimal import Decimal

import pytest

from pairwarden_signing import EvmKey
from tests.support.anvil import CHAIN_ID, DECIMALS, RETURNS_FALSE, swallowing_broadcasts
from tests.support.rig import Home, LiveRig
from tests.support.waiting import until

SAVINGS = "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23"
WITHDRAW = ("wallet", "withdraw", "2.01", "--to", SAVINGS, "--yes")


class Owner(LiveRig):
    """A home with a funded wallet on anvil, and no market."""

    def __init__(self, home, anvil):
        Home.__init__(self, home, "http://127.0.0.1:9", None)
        key = EvmKey.generate()
        self.wallet = key.address
        self.configure(keys={"wallet_key": f"0x{key.export_secret().hex()}"})
        self.configure(tokens={"USDC": {"chain": CHAIN_ID, "address": anvil.token, "decimals": DECIMALS}})
        self.use_node(anvil.url)
        anvil.fund(self.wallet)

    def use_node(self, url):
        self.configure(chains={"local": {"rpc_url": url, "chain_id": CHAIN_ID}})

    async def withdraw_and_kill(self, when):
        env = {"PATH": os.environ["PATH"], "HOME": str(self.home.parent), **self.env}
        with subprocess.Popen(self.command(*WITHDRAW), env=env, stdout=subprocess.DEVNULL) as process:
            try:
                await until(lambda: process.poll() is not None or when())
                assert process.poll() is None
            finally:
                process.kill()


@pytest.fixture
def owner(tmp_path, anvil):
    return Owner(tmp_path / "home", anvil)


async def test_killed_before_and_after_the_broadcast_it_is_mined_once(owner, anvil):
    with swallowing_broadcasts(anvil) as (relay, kept):
        owner.use_node(relay)
        await owner.withdraw_and_kill(lambda: kept)
    assert anvil.sent_by(owner.wallet, "pending") == 0

    owner.use_node(anvil.url)
    anvil.rpc("evm_setAutomine", False)
    await owner.withdraw_and_kill(lambda: anvil.sent_by(owner.wallet, "pending"))
    anvil.rpc("evm_mine")
    anvil.rpc("evm_setAutomine", True)

    done = owner.owner(*WITHDRAW, "--json")
    assert "no second one is sent" in done.stderr
    assert anvil.rpc("eth_getRawTransactionByHash", json.loads(done.stdout)["transaction"]) == kept[0]
    assert (anvil.sent_by(owner.wallet, "pending"), anvil.balance(SAVINGS)) == (1, Decimal("2.01"))


def test_a_token_that_moves_nothing_is_a_failure(owner, anvil, terminal):
    anvil.set_mood(RETURNS_FALSE)
    assert "not confirmed yet" in terminal.refused(*WITHDRAW).message
    anvil.rpc("anvil_mine", hex(70))  # until that block is final
    assert "failed. The money is still in the wallet" in terminal.run(*WITHDRAW, status=1).output
    assert anvil.balance(owner.wallet) == 10


async def test_one_whose_nonce_another_program_used_ends_as_failed(owner, anvil):
    with swallowing_broadcasts(anvil) as (relay, kept):
        owner.use_node(relay)
        await owner.withdraw_and_kill(lambda: kept)
    owner.use_node(anvil.url)
    anvil.transfer(owner.wallet, "0x" + "12" * 20, "1")
    anvil.rpc("anvil_mine", hex(70))  # until that block is final

    assert "failed" in owner.owner("wallet", "finish", check=False).stdout
    assert anvil.balance(SAVINGS) == 0
