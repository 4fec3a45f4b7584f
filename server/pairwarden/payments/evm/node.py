"""An EVM chain, through the owner's own RPC URL. Only it and the owner can say whether a payment was made."""

import asyncio
from collections.abc import Awaitable
from decimal import Decimal
from typing import Any, Self

from pairwarden.budget.money import DollarToken
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.http import with_retries
from pairwarden.payments.way import too_little
from pairwarden.settings.chains import chain_name, default_gas_cap
from pairwarden.settings.nodes import Chain as ChainSettings
from pairwarden.text import quoted

_BALANCE_OF = "0x70a08231"
_AUTHORIZATION_STATE = "0xe94a0102"
_TRANSFER = "0xa9059cbb"
_TRANSFER_EVENT = "ddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef"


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

    async def latest_block(self) -> dict[str, Any]:
        block = await self.call("eth_getBlockByNumber", "latest", False)
        return block if isinstance(block, dict) else {}

    async def balance(self, token: DollarToken, owner: str) -> Decimal:
        return token.dollars(await self.number("eth_call", _contract_call(token.address, _BALANCE_OF, owner), "latest"))

    async def require_balance(self, token: DollarToken, owner: str, amount: Decimal) -> None:
        if (balance := await self.balance(token, owner)) < amount:
            raise too_little(self.name, owner, token.symbol, amount, balance, token.address)

    async def authorization_used(self, token: str, payer: str, nonce: str, block: str) -> bool:
        return bool(await self.number("eth_call", _contract_call(token, _AUTHORIZATION_STATE, payer, nonce), block))

    async def transfer_gas(self, token: str, payer: str, payee: str, base_units: int) -> int:
        return await self.number(
            "eth_estimateGas", _contract_call(token, _TRANSFER, payee, hex(base_units)) | {"from": payer}
        )

    async def receipt(self, transaction_hash: str) -> dict[str, Any] | None:
        receipt = await self.call("eth_getTransactionReceipt", transaction_hash)
        return receipt if isinstance(receipt, dict) else None

    def received_in(self, receipt: dict[str, Any], token: str, recipient: str) -> int:
        """The base units of `token` that the transaction moved to `recipient`."""
        if self.quantity(receipt.get("status")) != 1:
            return 0
        if not isinstance(logs := receipt.get("logs"), list):
            raise ReplyLost("UPSTREAM_UNAVAILABLE", f"The {self.name} node sent a receipt without its logs.")
        total = 0
        for log in logs:
            topics = [str(topic).lower()[2:] for topic in log.get("topics", [])]
            is_transfer = len(topics) == 3 and topics[0] == _TRANSFER_EVENT
            if is_transfer and log.get("address", "").lower() == token.lower() and topics[2] == _word(recipient):
                total += self.quantity(log.get("data"))
        return total

    async def _call_once(self, method: str, params: tuple[Any, ...]) -> Any:
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        reply = await self._context.http.send(f"The {self.name} node", "POST", self.settings.rpc_url, body=request)
        if reply.status == 429:
            raise reply.rate_limited()
        answer = reply.json if isinstance(reply.json, dict) else {}
        if reply.status < 500 and isinstance(error := answer.get("error"), dict):
            raise ServiceRefusal(
                "UPSTREAM_UNAVAILABLE",
                f"The {self.name} node refused {method}.",
                details={"service_message": quoted(error.get("message"))},
            )
        if not reply.ok or "result" not in answer:
            raise reply.unusable()
        return answer["result"]


async def together(*questions: Awaitable[Any]) -> list[Any]:
    """The answers, in one round trip. Of several errors, that of the first question is raised."""
    answers = await asyncio.gather(*questions, return_exceptions=True)
    for answer in answers:
        if isinstance(answer, BaseException):
            raise answer
    return answers


def _word(value: str) -> str:
    return value[2:].lower().rjust(64, "0")


def _contract_call(contract: str, selector: str, *arguments: str) -> dict[str, str]:
    return {"to": contract, "data": selector + "".join(map(_word, arguments))}
