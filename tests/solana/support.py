"""Short ways to set Solana up on a rig, and to hold our records against its chain."""

from decimal import Decimal

from pairwarden_sandbox.solana import PAYEE

TIDES = {"connection": "harbour", "capability": "GET /tides"}
LIFETIME = 60  # seconds, after which a payment has expired on the finalized chain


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


def earned(rig, token="USDC"):
    return -gone_from(rig, PAYEE, token)
