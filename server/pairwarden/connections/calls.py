"""One agent's connections: connecting, listing capabilities, and calling them."""

import json
from decimal import Decimal
from typing import Any

from pairwarden.budget.limits import Limit
from pairwarden.connections.adapter import Adapter
from pairwarden.connections.exchange import Request
from pairwarden.connections.link import Link
from pairwarden.connections.registry import PROTOCOLS
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.http import with_retries
from pairwarden.payments import x402
from pairwarden.payments.terms import Quoted
from pairwarden.purchases import records
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.flow import OnStep, Purchases
from pairwarden.purchases.records import Intent, Purchase
from pairwarden.redaction import scrub_json
from pairwarden.store import handles
from pairwarden.store.transaction import Transaction
from pairwarden.text import new_id, result_page

KIND = "call"
PAGE_SIZE = 25
FOLLOW_SECONDS = 10.0
LONG_READ_KEPT_SECONDS = 3600

_FREE = {"amount": "0", "currency": "USD"}


class Connections:
    def __init__(self, context: AgentContext, purchases: Purchases) -> None:
        self._context = context
        self._purchases = purchases
        self._adapters: dict[str, Adapter] = {}
        purchases.sellers[KIND] = self

    def adapter(self, name: str) -> Adapter:
        configured = self._context.settings.connections
        if name not in configured:
            raise PairwardenError(
                "NOT_FOUND",
                "The owner has set up no connection of that name.",
                next_step="Use one of details.connections. Only the owner can add another.",
                details={"connections": list(configured)},
            )
        if name not in self._adapters or self._adapters[name].link.settings != configured[name]:
            self._adapters[name] = PROTOCOLS[configured[name].protocol](Link(self._context, name, configured[name]))
        return self._adapters[name]

    async def check(self, name: str) -> dict[str, Any]:
        return await self.adapter(name).discover()

    async def connect(self, name: str) -> dict[str, Any]:
        adapter = self.adapter(name)
        about = {"connection": name, "protocol": adapter.link.settings.protocol, "status": "connected"}
        return about | await adapter.connect()

    async def capabilities(self, name: str, query: str | None, offset: int) -> dict[str, Any]:
        words = (query or "").casefold().split()
        found = [
            entry
            for entry in await self.adapter(name).capabilities()
            if all(word in json.dumps(entry, ensure_ascii=False).casefold() for word in words)
        ]
        more = {"next_offset": offset + PAGE_SIZE} if len(found) > offset + PAGE_SIZE else {}
        return {"connection": name, "capabilities": found[offset : offset + PAGE_SIZE], "total": len(found), **more}

    async def call(
        self,
        name: str,
        capability: str,
        arguments: dict[str, Any],
        *,
        max_price: Decimal | None,
        idempotency_key: str | None,
        on_step: OnStep | None,
    ) -> dict[str, Any]:
        adapter, request = self.adapter(name), Request(capability, arguments)
        plan = await adapter.plan(capability, arguments)
        price, currency, challenge = plan.price, "USD", None
        if plan.only_reads and not price and idempotency_key is None:
            result, challenge = await with_retries(lambda: _read_directly(adapter, request))
            if challenge is None:
                return await self._present_read(name, request, result)
            terms = x402.choose_offer(challenge, Quoted(), self._context.settings).terms
            price, currency = terms.amount, terms.token.symbol
        intent = Intent(
            kind=KIND,
            seller_id=name,
            operation=capability,
            input=arguments,
            price=price,
            currency=currency,
            max_price=max_price,
            idempotency_key=idempotency_key,
            plan={"url": adapter.link.settings.url, "only_reads": plan.only_reads, "challenge": challenge},
        )
        return await self._purchases.buy(intent, on_step)

    async def get(self, call_id: str, offset: int) -> dict[str, Any]:
        agent = self._context.name
        purchase = await self._context.store.read(lambda tx: records.find(tx, agent, call_id))
        if purchase is not None and purchase.kind == KIND:
            if purchase.state == "running":
                purchase = await self._purchases.wait_for(purchase, FOLLOW_SECONDS)
            await self._purchases.collect(purchase)
            if purchase.error is not None and purchase.state != "running":
                raise PairwardenError.from_dict(purchase.error)
            return self.present(purchase, offset)
        if kept := await self._context.store.read(lambda tx: handles.get(tx, agent, KIND, call_id)):
            return {"call_id": call_id, "status": "done", **result_page(kept["result"], offset, "call get_call")}
        raise PairwardenError("NOT_FOUND", "You have no call with that id.", next_step="Use the call_id of a result.")

    # The purchase flow's `Seller`.

    def limits(self, tx: Transaction, intent: Intent) -> list[Limit]:
        return []

    async def prepare(self, intent: Intent) -> None:
        """The adapter's plan has checked the call already."""

    async def advance(self, attempt: Attempt) -> None:
        purchase = attempt.purchase
        if purchase.outcome is None:
            adapter = self.adapter(purchase.intent.seller_id)
            if adapter.link.settings.url != purchase.intent.plan["url"]:
                raise PairwardenError("NOT_CONFIGURED", "The connection's url has changed since this call was made.")
            await adapter.perform(attempt)

    def present(self, purchase: Purchase, offset: int) -> dict[str, Any]:
        about = {
            "call_id": purchase.id,
            "connection": purchase.intent.seller_id,
            "capability": purchase.intent.operation,
        }
        if purchase.outcome is None:
            next_step = "It may be waiting for a person at the service. Follow it with get_call; do not call again."
            return about | {"status": "pending", "next_step": next_step}
        outcome = dict(purchase.outcome)
        page = result_page(outcome.pop("result"), offset, "call get_call")
        return about | {"status": "done", "paid": purchase.paid, **outcome, **page}

    async def _present_read(self, name: str, request: Request, result: Any) -> dict[str, Any]:
        page = result_page(result, 0, "call get_call")
        if "next_offset" in page:
            page["call_id"] = call_id = new_id("read")
            kept = {call_id: {"result": scrub_json(result)}}
            await self._context.store.cache(
                lambda tx: handles.keep(tx, self._context.name, KIND, kept, LONG_READ_KEPT_SECONDS)
            )
        return {"connection": name, "capability": request.capability, "status": "done", "paid": _FREE, **page}


async def _read_directly(adapter: Adapter, request: Request) -> tuple[Any, dict[str, Any] | None]:
    """The result, or else the service's x402 terms."""
    reply = await adapter.send(request, None)
    challenge = x402.challenge_in(reply)
    return (None if challenge else adapter.read(reply)), challenge
