"""The play chain's route, and what a test can do to the chain."""

from functools import partial
from typing import Any

from eth_utils.address import to_checksum_address
from pydantic_core import from_json
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from pairwarden_sandbox.chain import to_units, word
from pairwarden_sandbox.evm import knobs
from pairwarden_sandbox.evm.miner import Miner
from pairwarden_sandbox.evm.node import Node
from pairwarden_sandbox.rpc_error import RpcError
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

_WALLET_APP_FEE = 10**9


def mount_evm(world: World) -> list[Route]:
    for control in (tune_chain, prune_chain, reorganise, empty_pool, transactions, send_from_wallet_app, set_contract):
        world.controls[control.__name__] = partial(control, world)
    return [Route("/rpc", partial(_serve, world), methods=["POST"])]


def tune_chain(world: World, **changes: object) -> None:
    """Change the knobs of the play EVM chain and its node."""
    knobs.tune(world.store, **changes)


def prune_chain(world: World) -> None:
    """The EVM node forgets every block so far."""
    knobs.tune(world.store, first_block=world.chain.block_number() + 1)


def reorganise(world: World) -> list[str]:
    """Undo every signed transaction whose block is not final. No pool keeps them. Returns their hashes."""
    with world.store.transaction():
        return Miner(world).reorganise()


def empty_pool(world: World) -> None:
    """The EVM node forgets the transactions that wait to be mined."""
    with world.store.transaction():
        Miner(world).empty_pool()


def transactions(world: World) -> list[Json]:
    """Signed transactions: `hash, from, nonce, payee, units`, and `block` and `final` once mined."""
    miner = Miner(world)
    final = miner.final_block()
    return [sent | {"final": sent["block"] <= final} for sent in miner.mined()] + miner.pooled()


def send_from_wallet_app(world: World, address: str, payee: str | None = None, usdc: str = "0") -> str:
    """Use an address's next unmined nonce, at a high fee. With no payee it cancels. Returns the hash."""
    sent = {
        "hash": word(world.random.getrandbits(256)),
        "from": to_checksum_address(address),
        "payee": payee and payee.lower(),
        "units": to_units(str(usdc)),
        "max_fee": _WALLET_APP_FEE,
        "tip": _WALLET_APP_FEE,
    }
    with world.store.transaction():
        Miner(world).add(sent | {"nonce": world.chain.account(address)["nonce"]})
    return str(sent["hash"])


def set_contract(world: World, address: str) -> None:
    """Give an address code."""
    world.chain.make_contract(address)


async def _serve(world: World, request: Request) -> JSONResponse:
    try:
        calls = from_json(await request.body())
    except (ValueError, RecursionError):
        return JSONResponse({"jsonrpc": "2.0", "id": None, **_error(-32700, "parse error")})
    return JSONResponse([_reply(world, call) for call in calls] if isinstance(calls, list) else _reply(world, calls))


def _reply(world: World, call: Any) -> Json:
    reply = {"jsonrpc": "2.0", "id": call.get("id") if isinstance(call, dict) else None}
    with world.store.transaction():  # a refusal changes nothing but the knobs that count down
        try:
            return reply | {"result": Node(world).answer(call["method"], call.get("params") or [])}
        except RpcError as error:
            return reply | _error(error.code, str(error))
        except (LookupError, TypeError, ValueError, AttributeError):
            return reply | _error(-32602, "invalid params")


def _error(code: int, message: str) -> Json:
    return {"error": {"code": code, "message": message}}
