"""Transactions from the pool into blocks, and out again when the chain reorganises."""

from pairwarden_sandbox.chain import BASE_FEE, PRIORITY_FEE, TRANSFER_GAS
from pairwarden_sandbox.evm import knobs
from pairwarden_sandbox.evm.decoding import PLAIN_GAS
from pairwarden_sandbox.rpc_error import RpcError
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

_POOL, _MINED = "chain/pool", "chain/transactions"
_PRICE_BUMP_PERCENT = 10  # what geth asks of a replacement, on both fees


class Miner:
    """Mines each transaction at once, unless mining is paused or an earlier nonce is missing."""

    def __init__(self, world: World) -> None:
        self._chain = world.chain
        self._store = world.store

    def pooled(self) -> list[Json]:
        return self._store.all(_POOL)

    def mined(self) -> list[Json]:
        return self._store.all(_MINED)

    def waiting(self, sender: str, nonce: int) -> Json | None:
        return self._store.get(_POOL, _slot(sender, nonce))

    def final_block(self, lag: float = 0) -> int:
        return self._chain.block_number(lag + knobs.read(self._store).finality)

    def accept(self, sent: Json) -> None:
        account = self._chain.account(sent["from"])
        if sent["nonce"] < account["nonce"]:
            raise RpcError(f"nonce too low: next nonce {account['nonce']}, tx nonce {sent['nonce']}")
        if waiting := self.waiting(sent["from"], sent["nonce"]):
            if waiting["hash"] == sent["hash"]:
                raise RpcError("already known")
            if any(100 * sent[fee] < (100 + _PRICE_BUMP_PERCENT) * waiting.get(fee, 0) for fee in ("max_fee", "tip")):
                raise RpcError("replacement transaction underpriced")
        if account["wei"] < sent["most_wei"] + knobs.read(self._store).l1_fee:
            raise RpcError("insufficient funds for gas * price + value")
        self.add(sent)

    def add(self, sent: Json) -> None:
        """In the place of whatever waits with its nonce."""
        self._store.put(_POOL, _slot(sent["from"], sent["nonce"]), sent)
        self._mine(sent["from"])

    def set_mining(self, on: bool) -> None:
        with self._store.transaction():
            self._store.put("settings", "mining", {"on": on})
            for sender in dict.fromkeys(waiting["from"] for waiting in self.pooled()):
                self._mine(sender)

    def empty_pool(self) -> None:
        for waiting in self.pooled():
            self._store.delete(_POOL, _slot(waiting["from"], waiting["nonce"]))

    def reorganise(self) -> list[str]:
        final = self.final_block()
        undone = [sent for sent in reversed(self.mined()) if sent["block"] > final]
        for sent in undone:
            self._store.delete(_MINED, sent["hash"])
            self._chain.undo(sent["hash"], sent["from"], sent["payee"], sent["units"] if sent["moved"] else 0)
            wei = self._chain.account(sent["from"])["wei"] + sent["fee"]
            self._chain.update_account(sent["from"], nonce=sent["nonce"], wei=wei)
        return [sent["hash"] for sent in undone]

    def _mine(self, sender: str) -> None:
        if self._store.get("settings", "mining") == {"on": False}:
            return
        chain, nonce = self._chain, self._chain.account(sender)["nonce"]
        while sent := self.waiting(sender, nonce):
            self._store.delete(_POOL, _slot(sender, nonce))
            if (payee := sent["payee"]) is None:
                chain.write_receipt(sent["hash"], sender, None, 0, succeeded=True)
            moved = payee and chain.transfer(
                sender, payee, sent["units"], tx_hash=sent["hash"], kind="transfer", nonce=nonce
            )
            fee = (TRANSFER_GAS if payee else PLAIN_GAS) * (BASE_FEE + PRIORITY_FEE) + knobs.read(self._store).l1_fee
            fee = min(fee, wei := chain.account(sender)["wei"])
            self._store.put(_MINED, sent["hash"], sent | {"block": chain.block_number(), "moved": moved, "fee": fee})
            nonce += 1
            chain.update_account(sender, nonce=nonce, wei=wei - fee)


def _slot(sender: str, nonce: int) -> str:
    return f"{sender.lower()}/{nonce}"
