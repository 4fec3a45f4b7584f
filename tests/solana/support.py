"""Short ways to set Solana up on a rig, and to hold our records against its chain."""

from decimal import Decimal

import anyio

from pairwarden_sandbox.solana import PAYEE

TIDES = {"connection": "harbour", "capability": "GET /tides"}


def turn_on(rig, url=None, **chain):
    """Solana, and the sandbox's seller on it as the connection `harbour`."""
    allow = [f"GET {prefix}/{goods}" for prefix in ("", "/v1", "/either") for goods in ("tides", "survey")]
    seller = {"protocol": "x402", "url": url or f"{rig.url}/solana-shop", "allow": allow}
    rig.configure(chains={"solana": {"rpc_url": f"{rig.url}/solana", **chain}}, connections={"harbour": seller})


async def wallet_of(model):
    return (await model.ok("get_status"))["addresses"]["solana_wallet"]


def gone_from(rig, wallet, token="USDC"):
    """What has left a wallet's token account, by the SVM."""
    return 100 - Decimal(rig.control.solana_balance(wallet, token))


async def finish(model, tool, arguments):
    """Repeats the call while it is pending, as it is while the chain's word is awaited."""
    while (answer := await model.call(tool, **arguments)).get("status") == "pending":
        pass
    return answer


async def all_ended(model, pause=5):
    """Gives `get_status` once no purchase is unfinished."""
    with anyio.fail_after(600):
        while (status := await model.ok("get_status"))["unfinished_purchases"]:
            await anyio.sleep(pause)
    return status


async def books_agree(rig, model, token="USDC"):
    """Lets every purchase end, and holds our ledger against the SVM's balances. Gives what was spent."""
    status = await all_ended(model)
    spent = Decimal(status["limits"]["spent"])
    assert status["limits"]["held"] == "0"
    assert spent == gone_from(rig, status["addresses"]["solana_wallet"], token) == -gone_from(rig, PAYEE, token)
    return spent
