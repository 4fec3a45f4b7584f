"""An EVM chain, through the owner's own RPC URL. Only it and the owner can say whether a payment was made."""

import re
from collections.abc import Awaitable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

import anyio

from pairwarden.budget.money import DollarToken
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.http import with_retries
from pairwarden.payments.errors import too_little
from pairwarden.settings.chains import CHAIN_IDS, chain_name, default_gas_cap
from pairwarden.settings.nodes import Chain as ChainSettings
from pairwarden.text import quoted

_BALANCE_OF = "0x70a08231"
_AUTHORIZATION_STATE = "0xe94a0102"
_TRANSFER = "0xa9059cbb"
_TRANSFER_EVENT = "ddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef"
_L1_FEE_ORACLE, _L1_FEE_UPPER_BOUND = "0x420000000000000000000000000000000000000F", "0xf1c7a58b"
_OP_STACK = (10, 8453, 84532, 11155420)
_TRANSFER_BYTES = 180

UNTAGGED_FINALITY_BLOCKS = 64  # taken as final where a node does not know the `finalized` tag

# Errors that only say that this backend is behind or busy. Base passes on its sequencer's 429 as one.
_PASSING = re.compile(r"header not found|unknown block|block not found|\b429\b|rate.?limit|too many requests", re.I)
_HAS_IT = re.compile(r"already known|known transaction|already imported|nonce too low", re.I)


@dataclass(frozen=True)
class Block:
    number: int
    timestamp: int
    hash: object
    transactions: list[Any]


class Chain:
    """Holding one means that the node said it serves this chain id."""

    def __init__(self, context: AgentContext, chain_id: int, settings: ChainSettings) -> None:
        self._context = context
        self.id = chain_id
        self.name = chain_name(chain_id)
        self.settings = settings

    @classmethod
    async def connect(cls, context: AgentContext, chain_id: int) -> Self | None:
        """None when the owner has set no RPC URL for it. A node's chain cannot change, so it is asked once."""
        if (settings := context.settings.chain(chain_id)) is None:
            return None
        chain, known = cls(context, chain_id, settings), context.node_cache.chain_ids
        if known.get(settings.rpc_url) != chain_id and (served := await chain.number("eth_chainId")) != chain_id:
            message = f"The rpc_url for {chain.name} serves chain id {served}, not {chain_id}. Nothing was signed."
            raise PairwardenError("NOT_CONFIGURED", message)
        known[settings.rpc_url] = chain_id
        return chain

    @property
    def gas_cap(self) -> Decimal:
        return (
            self.settings.max_gas_fee if "max_gas_fee" in self.settings.model_fields_set else default_gas_cap(self.id)
        )

    async def call(self, method: str, *params: Any) -> Any:
        """Every method used here is safe to repeat: a signed transaction can be mined only once."""
        return await with_retries(lambda: self._call_once(method, params))

    async def number(self, method: str, *params: Any) -> int:
        return self.quantity(await self.call(method, *params))

    def quantity(self, value: Any) -> int:
        try:
            return int(value, 16)
        except (TypeError, ValueError):
            raise ReplyLost("UPSTREAM_UNAVAILABLE", f"The {self.name} node sent no number where one is due.") from None

    async def block(self, which: int | str = "latest", *, in_full: bool = False) -> Block:
        found = await self.call("eth_getBlockByNumber", hex(which) if isinstance(which, int) else which, in_full)
        if not isinstance(found, dict):
            raise ReplyLost("UPSTREAM_UNAVAILABLE", f"The {self.name} node does not have that block yet.")
        listed = found["transactions"] if isinstance(found.get("transactions"), list) else []
        return Block(
            self.quantity(found.get("number")), self.quantity(found.get("timestamp")), found.get("hash"), listed
        )

    async def finalized(self) -> Block:
        try:
            return await self.block("finalized")
        except ServiceRefusal:
            return await self.block(max((await self.block()).number - UNTAGGED_FINALITY_BLOCKS, 0))

    async def base_fee(self) -> int | None:
        """None on a chain that has only a gas price."""
        block = await self.call("eth_getBlockByNumber", "latest", False)
        return self.quantity(block["baseFeePerGas"]) if isinstance(block, dict) and block.get("baseFeePerGas") else None

    async def l1_fee(self) -> int:
        """The most wei that an OP Stack chain adds to a transfer's gas."""
        if self.id not in _OP_STACK:
            return 0
        try:
            answer = await self.call(
                "eth_call", _contract_call(_L1_FEE_ORACLE, _L1_FEE_UPPER_BOUND, hex(_TRANSFER_BYTES)), "latest"
            )
        except ServiceRefusal:
            return 0
        return 0 if answer == "0x" else self.quantity(answer)

    async def nonce_at(self, address: str, block: int | str) -> int:
        return await self.number("eth_getTransactionCount", address, hex(block) if isinstance(block, int) else block)

    async def broadcast(self, raw: str) -> None:
        """One request, since the sender counts each."""
        try:
            await self._call_once("eth_sendRawTransaction", (raw,))
        except ServiceRefusal as refusal:
            if not _HAS_IT.search(refusal.details.get("service_message", "")):
                raise

    async def balance(self, token: DollarToken, owner: str) -> Decimal:
        return token.dollars(await self.number("eth_call", _contract_call(token.address, _BALANCE_OF, owner), "latest"))

    async def require_balance(self, token: DollarToken, owner: str, amount: Decimal) -> None:
        if (balance := await self.balance(token, owner)) < amount:
            raise too_little(self.name, owner, token.symbol, amount, balance, token.address)

    async def authorization_used(self, token: str, payer: str, nonce: str, block: int) -> bool:
        return bool(
            await self.number("eth_call", _contract_call(token, _AUTHORIZATION_STATE, payer, nonce), hex(block))
        )

    async def transfer_gas(self, token: str, payer: str, payee: str, base_units: int) -> int:
        return await self.number(
            "eth_estimateGas", _contract_call(token, _TRANSFER, payee, hex(base_units)) | {"from": payer}
        )

    async def receipt(self, transaction_hash: str) -> dict[str, Any] | None:
        receipt = await self.call("eth_getTransactionReceipt", transaction_hash)
        return receipt if isinstance(receipt, dict) else None

    async def transaction(self, transaction_hash: str) -> dict[str, Any] | None:
        """Mined, or in the node's pool."""
        found = await self.call("eth_getTransactionByHash", transaction_hash)
        return found if isinstance(found, dict) else None

    def received_in(
        self, receipt: dict[str, Any], token: str, recipient: str, senders: tuple[str, ...] | None = None
    ) -> int:
        """The base units of `token` that the transaction moved to `recipient`, from `senders` if given."""
        if self.quantity(receipt.get("status")) != 1:
            return 0
        if not isinstance(logs := receipt.get("logs"), list):
            raise ReplyLost("UPSTREAM_UNAVAILABLE", f"The {self.name} node sent a receipt without its logs.")
        total = 0
        for log in logs:
            topics = [str(topic).lower()[2:] for topic in log.get("topics", [])]
            if len(topics) != 3 or topics[0] != _TRANSFER_EVENT or str(log.get("address")).lower() != token.lower():
                continue
            if topics[2] == word(recipient) and (senders is None or topics[1] in map(word, senders)):
                total += self.quantity(log.get("data"))
        return total

    async def _call_once(self, method: str, params: tuple[Any, ...]) -> Any:
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        reply = await self._context.http.send(f"The {self.name} node", "POST", self.settings.rpc_url, body=request)
        if reply.status == 429:
            raise reply.rate_limited()
        answer = reply.json if isinstance(reply.json, dict) else {}
        if reply.status < 500 and isinstance(error := answer.get("error"), dict):
            said = quoted(error.get("message"))
            kind = ReplyLost if _PASSING.search(said or "") else ServiceRefusal
            raise kind(
                "UPSTREAM_UNAVAILABLE", f"The {self.name} node refused {method}.", details={"service_message": said}
            )
        if not reply.ok or "result" not in answer:
            raise reply.unusable()
        return answer["result"]


async def require_chain(context: AgentContext, chain_id: int) -> Chain:
    if chain := await Chain.connect(context, chain_id):
        return chain
    raise no_node(chain_id)


def no_node(chain_id: int) -> PairwardenError:
    name = chain_name(chain_id)
    where = f"[chains.{name}]" if name in CHAIN_IDS else f"a new [chains.NAME], with chain_id = {chain_id}"
    return PairwardenError(
        "NOT_CONFIGURED",
        f"This seller is paid by a token transfer on {name}, and no RPC URL is set for that chain.",
        next_step=f"Choose a quote paid by x402, or ask the owner to set rpc_url under {where}.",
    )


async def together(*questions: Awaitable[Any]) -> list[Any]:
    """The answers, in one round trip. Of several errors, that of the first question is raised."""
    answers: list[Any] = [None] * len(questions)

    async def ask(place: int) -> None:
        try:
            answers[place] = await questions[place]
        except PairwardenError as error:
            answers[place] = error

    async with anyio.create_task_group() as tasks:
        for place in range(len(questions)):
            tasks.start_soon(ask, place)
    for answer in answers:
        if isinstance(answer, PairwardenError):
            raise answer
    return answers


def word(value: str) -> str:
    return value[2:].lower().rjust(64, "0")


def _contract_call(contract: str, selector: str, *arguments: str) -> dict[str, str]:
    return {"to": contract, "data": selector + "".join(map(word, arguments))}
