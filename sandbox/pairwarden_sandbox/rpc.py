"""The play chain's JSON-RPC node: enough of it to read balances and to send USDC."""

from typing import Any

import rlp
from eth_account import Account
from eth_keys.exceptions import BadSignature
from eth_utils.crypto import keccak
from eth_utils.exceptions import ValidationError
from pydantic_core import from_json
from starlette.requests import Request
from starlette.responses import JSONResponse

from pairwarden_sandbox.chain import BASE_FEE, CHAIN_ID, DECIMALS, PRIORITY_FEE, TRANSFER_GAS, USDC, word
from pairwarden_sandbox.rpc_error import RpcError
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

_TRANSFER, _BALANCE_OF, _DECIMALS, _AUTHORIZATION_STATE = "a9059cbb", "70a08231", "313ce567", "e94a0102"
# The leading fields of a signed transaction, by its first byte; a legacy one has no such byte.
_LAYOUTS = {
    1: ("chain", "nonce", "max_fee", "gas", "to", "value", "data"),
    2: ("chain", "nonce", "tip", "max_fee", "gas", "to", "value", "data"),
}
_LEGACY_LAYOUT = ("nonce", "max_fee", "gas", "to", "value", "data", "v")


class Node:
    """Mines each transaction at once, unless mining is paused or an earlier nonce is missing."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._chain = world.chain
        self._store = world.store

    async def endpoint(self, request: Request) -> JSONResponse:
        try:
            calls = from_json(await request.body())
        except (ValueError, RecursionError):
            return JSONResponse({"jsonrpc": "2.0", "id": None, "error": _error(-32700, "parse error")})
        if isinstance(calls, list):
            return JSONResponse([self._reply(call) for call in calls])
        return JSONResponse(self._reply(calls))

    def set_mining(self, on: bool) -> None:
        with self._store.transaction():
            self._store.put("settings", "mining", {"on": on})
            for sender in dict.fromkeys(waiting["from"] for waiting in self._store.all("chain/pool")):
                self._mine(sender)

    def _reply(self, call: Any) -> Json:
        reply = {"jsonrpc": "2.0", "id": call.get("id") if isinstance(call, dict) else None}
        try:
            with self._store.transaction():
                return {**reply, "result": self._answer(call["method"], call.get("params") or [])}
        except RpcError as error:
            return {**reply, "error": _error(error.code, str(error))}
        except (LookupError, TypeError, ValueError, AttributeError):
            return {**reply, "error": _error(-32602, "invalid params")}

    def _answer(self, method: str, params: list[Any]) -> object:
        match method:
            case "eth_chainId":
                return hex(CHAIN_ID)
            case "eth_blockNumber":
                return hex(self._chain.block_number())
            case "eth_getBlockByNumber":
                return self._latest_block()
            case "eth_gasPrice":
                return hex(BASE_FEE + PRIORITY_FEE)
            case "eth_maxPriorityFeePerGas":
                return hex(PRIORITY_FEE)
            case "eth_getBalance":
                return hex(self._chain.account(params[0])["wei"])
            case "eth_getTransactionCount":
                return hex(self._next_nonce(params[0], pending=params[1:] == ["pending"]))
            case "eth_estimateGas":
                return hex(self._estimate_gas(params[0]))
            case "eth_call":
                return self._call(params[0])
            case "eth_sendRawTransaction":
                return self._send(bytes.fromhex(params[0].removeprefix("0x")))
            case "eth_getTransactionReceipt":
                return self._chain.receipt(params[0])
        raise RpcError(f"the method {method} does not exist/is not available", -32601)

    def _latest_block(self) -> Json:
        number = self._chain.block_number()
        return {
            "number": hex(number),
            "hash": word(number),
            "timestamp": hex(int(self._world.clock.chain_time())),
            "baseFeePerGas": hex(BASE_FEE),
            "gasLimit": hex(30_000_000),
            "transactions": [],
        }

    def _call(self, call: Json) -> str:
        if call["to"].lower() != USDC.lower():
            return "0x"
        selector, arguments = _split_call(call)
        if selector == _BALANCE_OF:
            return word(self._chain.account(_address(arguments[0]))["units"])
        if selector == _DECIMALS:
            return word(DECIMALS)
        if selector == _AUTHORIZATION_STATE:
            return word(self._chain.authorization_used(_address(arguments[0]), word(arguments[1])))
        raise RpcError("execution reverted", 3)

    def _estimate_gas(self, call: Json) -> int:
        selector, arguments = _split_call(call)
        if selector == _TRANSFER and self._chain.account(call["from"])["units"] < arguments[1]:
            raise RpcError("execution reverted: ERC20: transfer amount exceeds balance", 3)
        return TRANSFER_GAS

    def _next_nonce(self, sender: str, *, pending: bool) -> int:
        nonce: int = self._chain.account(sender)["nonce"]
        while pending and self._store.get("chain/pool", _slot(sender, nonce)):
            nonce += 1
        return nonce

    def _send(self, raw: bytes) -> str:
        transfer = _decode_transfer(raw)
        sender, slot = transfer["from"], _slot(transfer["from"], transfer["nonce"])
        account = self._chain.account(sender)
        if transfer["nonce"] < account["nonce"]:
            raise RpcError(f"nonce too low: next nonce {account['nonce']}, tx nonce {transfer['nonce']}")
        if waiting := self._store.get("chain/pool", slot):
            same = waiting["hash"] == transfer["hash"]
            raise RpcError("already known" if same else "replacement transaction underpriced")
        if account["wei"] < transfer["most_wei"]:
            raise RpcError("insufficient funds for gas * price + value")
        self._store.put("chain/pool", slot, transfer)
        self._mine(sender)
        return str(transfer["hash"])

    def _mine(self, sender: str) -> None:
        if self._store.get("settings", "mining") == {"on": False}:
            return
        nonce = self._chain.account(sender)["nonce"]
        while sent := self._store.get("chain/pool", _slot(sender, nonce)):
            self._store.delete("chain/pool", _slot(sender, nonce))
            self._chain.transfer(
                sender, sent["payee"], sent["units"], tx_hash=sent["hash"], kind="transfer", nonce=nonce
            )
            nonce += 1
            wei = self._chain.account(sender)["wei"] - TRANSFER_GAS * (BASE_FEE + PRIORITY_FEE)
            self._chain.update_account(sender, nonce=nonce, wei=max(wei, 0))


def _decode_transfer(raw: bytes) -> Json:
    typed = raw[0] in _LAYOUTS
    try:
        sender = Account.recover_transaction(raw)
        values = rlp.decode(raw[1:] if typed else raw)
    except (rlp.RLPException, BadSignature, ValidationError, ValueError, TypeError) as error:
        raise RpcError("invalid transaction: cannot decode it or recover its sender") from error
    fields = dict(zip(_LAYOUTS[raw[0]] if typed else _LEGACY_LAYOUT, values, strict=False))
    number = {name: int.from_bytes(value) for name, value in fields.items()}
    if (number["chain"] if typed else (number["v"] - 35) // 2) != CHAIN_ID:
        raise RpcError("invalid chain id for signer")
    selector, arguments = _split_call({"data": fields["data"].hex()})
    if number["to"] != int(USDC, 16) or number["value"] or selector != _TRANSFER or len(arguments) != 2:
        raise RpcError("the play chain runs only USDC transfers")
    if number["gas"] < TRANSFER_GAS:
        raise RpcError("intrinsic gas too low")
    if number["max_fee"] < BASE_FEE:
        raise RpcError("max fee per gas less than block base fee")
    return {
        "hash": "0x" + keccak(raw).hex(),
        "from": sender,
        "nonce": number["nonce"],
        "payee": _address(arguments[0]),
        "units": arguments[1],
        "most_wei": number["gas"] * number["max_fee"],
    }


def _split_call(call: Json) -> tuple[str, list[int]]:
    data = (call.get("data") or call.get("input") or "").removeprefix("0x").lower()
    return data[:8], [int(data[start : start + 64], 16) for start in range(8, len(data), 64)]


def _address(value: int) -> str:
    return f"0x{value:040x}"


def _slot(sender: str, nonce: int) -> str:
    return f"{sender.lower()}/{nonce}"


def _error(code: int, message: str) -> Json:
    return {"code": code, "message": message}
