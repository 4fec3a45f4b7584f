"""The play Solana's routes, and what a test can do to it."""

from functools import partial
from typing import Any

from pydantic_core import from_json
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from pairwarden_sandbox.chain import from_units, to_units
from pairwarden_sandbox.rpc_error import RpcError
from pairwarden_sandbox.services import solana_shop
from pairwarden_sandbox.solana.names import is_installed
from pairwarden_sandbox.solana.play import PlaySolana
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

_SOL_DECIMALS = 9
_RATE_SECONDS = 10


def mount_solana(world: World) -> list[Route]:
    for control in (solana_balance, set_solana_balance, close_solana_account, solana_transfer, prune_solana):
        world.controls[control.__name__] = partial(control, world.solana)
    world.controls |= {"tune_solana": world.solana.tune, "tune_solana_shop": partial(solana_shop.service.tune, world)}
    return [Route("/solana", partial(_serve, world.solana), methods=["POST"]), solana_shop.service.mount(world)]


def solana_balance(solana: PlaySolana, address: str, token: str = "USDC") -> str:
    """An address's balance of a dollar token, or of SOL."""
    if token == "SOL":
        return from_units(solana.ledger.lamports(address), _SOL_DECIMALS)
    return from_units(solana.ledger.units(address, solana.cluster.mints[token]))


def set_solana_balance(
    solana: PlaySolana, address: str, amount: str, token: str = "USDC", frozen: bool = False
) -> None:
    """Set an address's balance of a dollar token or of SOL, and freeze its token account or not."""
    if token == "SOL":
        solana.ledger.set_lamports(address, to_units(str(amount), _SOL_DECIMALS))
    else:
        solana.ledger.set_units(address, solana.cluster.mints[token], to_units(str(amount)), frozen=frozen)


def close_solana_account(solana: PlaySolana, address: str, token: str = "USDC") -> None:
    """Remove an address's token account."""
    solana.ledger.set_units(address, solana.cluster.mints[token], None)


def solana_transfer(solana: PlaySolana, payer: str, payee: str, amount: str, token: str = "USDC") -> str:
    """Act as a person who pays from a wallet of their own. Returns the transaction's id."""
    return solana.ledger.move(payer, payee, solana.cluster.mints[token], to_units(str(amount)), kind="transfer")


def prune_solana(solana: PlaySolana) -> None:
    """The node forgets every block so far."""
    solana.tune(first_slot=solana.ledger.slot() + 1)


async def _serve(solana: PlaySolana, request: Request) -> JSONResponse:
    try:
        call = dict(from_json(await request.body()))
    except (ValueError, TypeError, RecursionError):
        return JSONResponse({"jsonrpc": "2.0", "id": None, **_error(-32700, "Parse error")})
    reply = {"jsonrpc": "2.0", "id": call.get("id")}
    if _is_over_rate(solana, call.get("method")):
        return JSONResponse(reply | _error(429, "Too many requests for a specific RPC call"), 429)
    if solana.knobs.behind_next and "minContextSlot" in str(call.get("params")):
        solana.tune(behind_next=solana.knobs.behind_next - 1)
        return JSONResponse(reply | _error(-32016, "Minimum context slot has not been reached"))
    return JSONResponse(reply | _answer(solana, call))


def _is_over_rate(solana: PlaySolana, method: object) -> bool:
    if method not in ("getTransaction", "getSignaturesForAddress") or (most := solana.knobs.history_calls) is None:
        return False
    return solana.store.count_up(f"{method} in window {int(solana.clock.chain_time()) // _RATE_SECONDS}") > most


def _answer(solana: PlaySolana, call: dict[str, Any]) -> Json:
    if not is_installed():
        return _error(-32601, "The sandbox has no Solana. Install pairwarden[solana].")
    from pairwarden_sandbox.solana.node import Node

    try:
        with solana.store.transaction():
            return {"result": Node(solana).answer(call["method"], call.get("params") or [])}
    except RpcError as error:
        return _error(error.code, str(error))
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        return _error(-32602, "Invalid params")


def _error(code: int, message: str) -> Json:
    return {"error": {"code": code, "message": message}}
