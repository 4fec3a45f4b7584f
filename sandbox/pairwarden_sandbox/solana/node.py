"""The play Solana's JSON-RPC node: enough of it for a buyer, and for x402's own facilitator."""

import base64
from typing import Any

from solders.pubkey import Pubkey
from solders.signature import Signature
from solders.transaction import VersionedTransaction

from pairwarden_sandbox.chain import DECIMALS, from_units
from pairwarden_sandbox.rpc_error import RpcError
from pairwarden_sandbox.solana import blocks, instructions, svm
from pairwarden_sandbox.solana.play import PlaySolana
from pairwarden_sandbox.store import Json

_SLOTS_PER_EPOCH = 432_000


class Node:
    """Answers one call. Balances are always the newest; slots, blockhashes and history lag as the knobs say."""

    def __init__(self, solana: PlaySolana) -> None:
        self._solana = solana
        self._ledger = solana.ledger
        self._cluster = solana.cluster
        self._knobs = solana.knobs

    def answer(self, method: str, params: list[Any]) -> object:
        options = params[-1] if params and isinstance(params[-1], dict) else {}
        match method:
            case "getGenesisHash":
                return self._cluster.genesis_hash
            case "getSlot":
                return self._slot(options)
            case "getBlockHeight":
                return blocks.height_at(self._slot(options))
            case "getEpochInfo":
                epoch, index = divmod(slot := self._slot(options), _SLOTS_PER_EPOCH)
                place = {"epoch": epoch, "slotIndex": index, "slotsInEpoch": _SLOTS_PER_EPOCH}
                return {"absoluteSlot": slot, "blockHeight": blocks.height_at(slot), **place}
            case "getFirstAvailableBlock":
                return self._knobs.first_slot
            case "getMinimumBalanceForRentExemption":
                return svm.rent_exemption(int(params[0]))
            case "sendTransaction":
                return self._send(_transaction(params[0], options), options)
            case "getTransaction":
                return self._shown(params[0], options)
            case "getSignaturesForAddress":
                return self._history(params[0], options)
        return {"context": {"slot": self._slot(options)}, "value": self._value(method, params, options)}

    def _value(self, method: str, params: list[Any], options: Json) -> object:
        accounts = self._ledger.accounts
        match method:
            case "getLatestBlockhash":
                latest = blocks.blockhash(blocks.height_at(self._slot(options)))
                return {"blockhash": str(latest), "lastValidBlockHeight": blocks.last_valid_height(latest)}
            case "getAccountInfo":
                return self._account(Pubkey.from_string(params[0]), options)
            case "getMultipleAccounts":
                accounts.open_wallets_among(addresses := [Pubkey.from_string(address) for address in params[0]])
                return [self._account(address, options) for address in addresses]
            case "getBalance":
                return self._ledger.lamports(params[0])
            case "getTokenAccountBalance":
                if (held := accounts.tokens(Pubkey.from_string(params[0]))) is None:
                    raise RpcError("Invalid param: could not find account", -32602)
                shown = from_units(held.amount)
                return {"amount": str(held.amount), "decimals": DECIMALS, "uiAmountString": shown}
            case "simulateTransaction":
                run = self._ledger.simulate(_transaction(params[0], options))
                return {"err": run.err, "logs": run.logs, "unitsConsumed": run.compute_units}
            case "getSignatureStatuses":
                return [self._status(transaction_id) for transaction_id in params[0]]
        raise RpcError("Method not found", -32601)

    def _slot(self, options: Json, further_lag: float = 0) -> int:
        slot = self._ledger.slot(self._knobs.lag + further_lag)
        if (options.get("commitment") or "finalized") == "finalized":
            slot -= blocks.SLOTS_TO_FINALITY
        if slot < (options.get("minContextSlot") or 0):
            raise RpcError("Minimum context slot has not been reached", -32016)
        return slot

    def _slots_in_history(self, options: Json) -> range:
        if options.get("commitment") == "processed":
            raise RpcError("Method does not support commitment below `confirmed`", -32602)
        return range(self._knobs.first_slot, self._slot(options, self._knobs.history_lag) + 1)

    def _account(self, address: Pubkey, options: Json) -> Json | None:
        if (account := self._ledger.accounts.get(address)) is None:
            return None
        wanted = options.get("dataSlice") or {"offset": 0, "length": None}
        data = base64.b64encode(account.data[wanted["offset"] :][: wanted["length"]]).decode()
        about = {"executable": False, "rentEpoch": 0, "space": len(account.data)}
        return {"lamports": account.lamports, "owner": str(account.owner), "data": [data, "base64"], **about}

    def _send(self, transaction: VersionedTransaction, options: Json) -> str:
        if not options.get("skipPreflight") and (err := self._ledger.simulate(transaction).err) is not None:
            raise RpcError(f"Transaction simulation failed: {err}", -32002)
        self._ledger.submit(transaction)
        return str(transaction.signatures[0])

    def _landed(self, transaction_id: str, options: Json) -> Json | None:
        slots, found = self._slots_in_history(options), self._solana.transaction(transaction_id)
        return found if found and found["slot"] in slots else None

    def _shown(self, transaction_id: str, options: Json) -> Json | None:
        if options.get("encoding") != "base64":
            raise RpcError("This node shows transactions in base64 only", -32602)
        if not (found := self._landed(transaction_id, options)) or not self._knobs.shows_transactions:
            return None
        version = found.get("version", 0)
        if (most := options.get("maxSupportedTransactionVersion")) is None or most < version:
            raise RpcError(f"Transaction version ({version}) is not supported by the requesting client", -32015)
        meta = {"err": found["err"], "logMessages": found["logs"]}
        meta |= {"preTokenBalances": found["before"], "postTokenBalances": found["after"]}
        when = {"slot": found["slot"], "blockTime": int(found["slot"] * blocks.SLOT_SECONDS)}
        return {**when, "transaction": [found["raw"], "base64"], "meta": meta, "version": version}

    def _status(self, transaction_id: str) -> Json | None:
        if not (found := self._landed(transaction_id, {"commitment": "confirmed"})):
            return None
        level = "finalized" if self._landed(transaction_id, {}) else "confirmed"
        status = {"Ok": None} if found["err"] is None else {"Err": found["err"]}
        about = {"slot": found["slot"], "confirmations": None, "confirmationStatus": level}
        return {**about, "err": found["err"], "status": status}

    def _history(self, address: str, options: Json) -> list[Json]:
        slots, knobs = self._slots_in_history(options), self._knobs
        rows = self._ledger.history(address)
        if self._ledger.accounts.get(account := Pubkey.from_string(address)) is not None:
            # Play money is there from the start. On a real chain some transaction has brought it.
            rows = [*rows, {"id": str(Signature(bytes(account) * 2)), "slot": 0, "err": None, "memo": None}]
        rows = [row for row in rows if row["slot"] in slots]
        if before := options.get("before"):
            rows = rows[[row["id"] for row in rows].index(before) + 1 :]
        return [
            {"signature": row["id"], "slot": row["slot"], "err": row["err"]}
            | {"memo": row["memo"] if knobs.lists_memos else None}
            for row in rows[: min(options.get("limit") or knobs.rows_per_page, knobs.rows_per_page)]
        ]


def _transaction(text: str, options: Json) -> VersionedTransaction:
    if options.get("encoding") != "base64":
        raise RpcError("This node takes transactions in base64 only", -32602)
    return instructions.parse(base64.b64decode(text, validate=True))
