"""What the model and the owner are told about the wallet."""

import json
from contextlib import closing

from pairwarden.cli import options
from pairwarden.http.network import Network
from pairwarden.owner.wallets import money_left, wallet
from pairwarden.runtime import Runtime
from pairwarden_sandbox import Sandbox
from pairwarden_signing import EvmKey
from tests.solana.support import turn_on
from tests.support.connections import Caller, add_connections
from tests.support.owner import wallet_of


async def test_the_balance_covers_every_chain_and_prepaid_credits(rig, model):
    rig.add_chain()
    turn_on(rig)
    add_connections(rig, "agentpmt")
    await Caller(model, "agentpmt").result("buy_credits", credits=500)
    await model.buy("svc_compute_cpu")

    balance = await model.ok("get_balance")

    evm, solana = balance["wallets"]
    assert evm == {
        "chain": "base-sepolia",
        "test_net": True,
        "address": await wallet_of(model),
        "balances": {"USDC": "93.8"},
        "gas": {"coin": "ETH", "balance": "0.1"},
    }
    assert (solana["chain"], solana["test_net"], solana["balances"]["USDC"]) == ("solana-devnet", True, "100")
    assert balance["prepaid_credits"] == [{"connection": "agentpmt", "credits": 500, "amount": "5", "currency": "USD"}]


async def test_a_broken_or_silent_node_hides_no_other_chain_and_is_never_shown_as_empty(rig, model):
    turn_on(rig)
    rig.configure(chains={"base": {"rpc_url": f"{rig.url}/rpc"}, "base-sepolia": {"rpc_url": f"{rig.url}/rpc"}})
    rig.control.add_fault("POST", "/solana$", stall=True)

    wrong_chain, good, silent = (await model.ok("get_balance"))["wallets"]

    assert good["balances"] == {"USDC": "100"}
    assert (wrong_chain["error"]["code"], silent["error"]["code"]) == ("NOT_CONFIGURED", "UPSTREAM_UNAVAILABLE")
    assert "balances" not in wrong_chain and "balances" not in silent


async def test_without_a_node_the_balance_is_unknown(model):
    balance = await model.ok("get_balance")
    assert balance["wallets"] == [{"address": await wallet_of(model), "balances": None}]
    assert "No node is set" in balance["next_step"]


async def test_the_owner_sees_missing_gas_and_only_the_retired_keys_that_hold_money(rig, model):
    rig.add_chain()
    first, emptied, newest = await wallet_of(model), EvmKey.generate(), EvmKey.generate()
    rig.control.set_balance(emptied.address, "0", gas="0")
    rig.control.set_balance(newest.address, "7", gas="0")
    async with rig.runtime() as runtime:
        for key in (emptied, newest):
            await (await runtime.agent()).context.keys.add("wallet", key, "generated")
        found = await wallet(runtime, "default")
        assert await money_left(runtime) == (107, True)

    assert (found.addresses, [held.address for held in found.retired]) == ([newest.address], [first])
    [advice] = found.gas_advice
    assert f"send 0.000003 ETH on base-sepolia to {newest.address}" in advice


def test_the_command_shows_the_wallet_and_what_is_missing(terminal):
    shown = json.loads(terminal.run("wallet", "--sandbox", "--json").stdout)
    screen = " ".join(terminal.run("wallet", "--sandbox").output.split())
    assert shown["addresses"][0] in screen and "base-sepolia (test net) 100.00 USDC" in screen

    assert "No node is set for base" in terminal.run("wallet").output


def test_uninstall_says_when_money_is_left(terminal, tmp_path, monkeypatch):
    def uninstall():
        host = ("cursor", "--config-file", str(tmp_path / "mcp.json"))
        terminal.run("install", *host)
        return terminal.run("install:uninstall", *host).output

    terminal.run("wallet")
    assert "it may still hold money" in uninstall()

    with closing(Sandbox()) as sandbox:
        network = Network({"127.0.0.1": sandbox.app})
        monkeypatch.setattr(options, "build_runtime", lambda installation: Runtime(installation, transport=network))
        terminal.config.write_text('[chains.base-sepolia]\nrpc_url = "http://127.0.0.1/rpc"\n')
        assert "The wallet still holds 100.00 USD" in uninstall()
