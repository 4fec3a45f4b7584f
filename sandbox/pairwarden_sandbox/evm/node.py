"""The play chain's JSON-RPC node: enough of it to read balances, to send USDC and to trace a payment."""

from typing import Any

from pairwarden_sandbox.chain import (
    AUTHORIZATION_TOPIC,
    BASE_FEE,
    BLOCK_SECONDS,
    CHAIN_ID,
    DECIMALS,
    PRIORITY_FEE,
    TRANSFER_GAS,
    USDC,
    word,
)
from pairwarden_sandbox.evm import knobs
from pairwarden_sandbox.evm.decoding import PLAIN_GAS, TRANSFER, address, decode_transaction, split_call
from pairwarden_sandbox.evm.miner import Miner
from pairwarden_sandbox.rpc_error import RpcError
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

_BALANCE_OF, _DECIMALS, _AUTHORIZATION_STATE = "70a08231", "313ce567", "e94a0102"
_GAS_PRICE_ORACLE = "0x420000000000000000000000000000000000000f"
_MOST_LOG_BLOCKS = 500


class Node:
    """Answers one call, as far as its knobs let it see."""

    def __init__(self, world: World) -> None:
        self._store = world.store
        self._chain = world.chain
        self._miner = Miner(world)
        self._knobs = known = knobs.read(world.store)
        self._lag = known.lag if known.lag and world.store.count_up("node calls") % known.lag_every == 0 else 0
        self._head = self._chain.block_number(self._lag)

    def answer(self, method: str, params: list[Any]) -> object:
        match method:
            case "eth_chainId":
                return hex(CHAIN_ID)
            case "eth_blockNumber":
                return hex(self._head)
            case "eth_getBlockByNumber":
                return self._block(self._number(params[0] if params else "latest"), in_full=params[1:] == [True])
            case "eth_gasPrice":
                return hex(BASE_FEE + PRIORITY_FEE)
            case "eth_maxPriorityFeePerGas":
                return hex(PRIORITY_FEE)
            case "eth_getBalance":
                return hex(self._chain.account(params[0])["wei"])
            case "eth_getCode":
                return "0x6080" if self._chain.is_contract(params[0]) else "0x"
            case "eth_getTransactionCount":
                return hex(self._next_nonce(*params))
            case "eth_estimateGas":
                return hex(self._estimate_gas(params[0]))
            case "eth_call":
                return self._call(*params)
            case "eth_sendRawTransaction":
                return self._send(bytes.fromhex(params[0].removeprefix("0x")))
            case "eth_getTransactionReceipt":
                return self._receipt(params[0])
            case "eth_getTransactionByHash":
                return self._transaction(params[0].lower())
            case "eth_getLogs":
                return self._logs(params[0])
        raise RpcError(f"the method {method} does not exist/is not available", -32601)

    def _number(self, tag: str) -> int:
        if tag in ("finalized", "safe"):
            if not self._knobs.knows_finalized:
                raise RpcError(f"'{tag}' tag not supported on pre-merge network", -39001)
            return self._miner.final_block(self._lag)
        return self._head if tag in ("latest", "pending") else int(tag, 16)

    def _state_at(self, tag: str) -> int:
        number = self._number(tag)
        if tag.startswith("0x"):
            if number > self._head or self._takes_one("miss_header_next"):
                raise RpcError("header not found")
            if number < min(self._knobs.first_block, self._miner.final_block(self._lag)):
                raise RpcError("missing trie node")
        return number

    def _takes_one(self, knob: str) -> bool:
        if left := getattr(self._knobs, knob):
            knobs.tune(self._store, **{knob: left - 1})
        return bool(left)

    def _shows(self, block: int) -> bool:
        return self._knobs.first_block <= block <= self._head

    def _block(self, number: int, *, in_full: bool) -> Json | None:
        if number > self._head:
            return None
        mined = [sent for sent in self._miner.mined() if sent["block"] == number] if self._shows(number) else []
        return {
            "number": hex(number),
            "hash": word(number),
            "timestamp": hex(self._chain.seconds(self._lag) if number == self._head else number * BLOCK_SECONDS),
            "baseFeePerGas": hex(BASE_FEE),
            "gasLimit": hex(30_000_000),
            "transactions": [_shown(sent) if in_full else sent["hash"] for sent in mined],
        }

    def _receipt(self, tx_hash: str) -> Json | None:
        receipt = self._chain.receipt(tx_hash)
        return receipt if receipt and self._shows(int(receipt["blockNumber"], 16)) else None

    def _transaction(self, tx_hash: str) -> Json | None:
        mined = [sent for sent in self._miner.mined() if self._shows(sent["block"])]
        pooled = [] if self._lag else self._miner.pooled()
        return next((_shown(sent) for sent in mined + pooled if sent["hash"] == tx_hash), None)

    def _logs(self, wanted: Json) -> list[Json]:
        """Only a token's `AuthorizationUsed`, by authorizer and nonce."""
        first, last = self._number(wanted["fromBlock"]), self._number(wanted["toBlock"])
        if last - first >= _MOST_LOG_BLOCKS:
            raise RpcError(f"the range is limited to {_MOST_LOG_BLOCKS} blocks", -32005)
        event, payer, nonce = topics = wanted["topics"]
        used = self._chain.authorization(address(int(payer, 16)), nonce) or {}
        if event != AUTHORIZATION_TOPIC or not first <= used.get("block", -1) <= last or not self._shows(used["block"]):
            return []
        place = {"blockNumber": hex(used["block"]), "transactionHash": used["hash"]}
        return [{"address": USDC.lower(), "topics": topics, "data": "0x", "removed": False, **place}]

    def _call(self, call: Json, tag: str = "latest") -> str:
        block = self._state_at(tag)
        if call["to"].lower() == _GAS_PRICE_ORACLE:
            return word(self._knobs.l1_fee)
        if call["to"].lower() != USDC.lower():
            return "0x"
        selector, arguments = split_call(call)
        if selector == _BALANCE_OF:
            return word(self._chain.account(address(arguments[0]))["units"])
        if selector == _DECIMALS:
            return word(DECIMALS)
        if selector == _AUTHORIZATION_STATE:
            used = self._chain.authorization(address(arguments[0]), word(arguments[1]))
            return word(used is not None and used.get("block", 0) <= block)
        raise RpcError("execution reverted", 3)

    def _estimate_gas(self, call: Json) -> int:
        selector, arguments = split_call(call)
        if selector == TRANSFER and self._chain.account(call["from"])["units"] < arguments[1]:
            raise RpcError("execution reverted: ERC20: transfer amount exceeds balance", 3)
        return TRANSFER_GAS if selector else PLAIN_GAS

    def _next_nonce(self, sender: str, tag: str = "latest") -> int:
        block = self._state_at(tag)
        later = [
            sent for sent in self._miner.mined() if sent["from"].lower() == sender.lower() and sent["block"] > block
        ]
        nonce: int = self._chain.account(sender)["nonce"] - len(later)
        while tag == "pending" and self._knobs.pending_counts_pool and self._miner.waiting(sender, nonce):
            nonce += 1
        return nonce

    def _send(self, raw: bytes) -> str:
        sent = decode_transaction(raw)
        if self._takes_one("limit_next"):
            raise RpcError('429 Too Many Requests: {"message": "over rate limit"}')
        self._miner.accept(sent)
        return str(sent["hash"])


def _shown(sent: Json) -> Json:
    data = f"0x{TRANSFER}{int(sent['payee'], 16):064x}{sent['units']:064x}" if sent["payee"] else "0x"
    return {
        "hash": sent["hash"],
        "from": sent["from"].lower(),
        "to": (USDC if sent["payee"] else sent["from"]).lower(),
        "nonce": hex(sent["nonce"]),
        "input": data,
        "blockNumber": hex(sent["block"]) if "block" in sent else None,
    }
