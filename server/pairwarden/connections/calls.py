"""One agent's connections: connecting, listing capabilities, and calling them."""

from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any

import anyio

from pairwarden import current_call
from pairwarden.budget.limits import Limit
from pairwarden.connections import listing, payees, uploads
from pairwarden.connections.adapter import Adapter
from pairwarden.connections.details import KIND, CallDetails, PaymentRequired
from pairwarden.connections.errors import NOT_REPEATED
from pairwarden.connections.exchange import exchange
from pairwarden.connections.link import Link
from pairwarden.connections.polling import LONGEST_JOB_SECONDS
from pairwarden.connections.reads import FOR_MORE, DirectRead, find_read, present_read
from pairwarden.connections.registry import PROTOCOLS
from pairwarden.connections.request import Request
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments import methods, offers
from pairwarden.payments.terms import Quoted
from pairwarden.purchases import records, repeats
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.errors import unconfirmed_notice
from pairwarden.purchases.flow import OnStep, Purchases, failure_of
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.pending import pending
from pairwarden.purchases.priority import priority_once_paid
from pairwarden.purchases.purchase import Details, Purchase
from pairwarden.results import show
from pairwarden.store import expiring_records
from pairwarden.store.transaction import Transaction

DIRECT_READ_SECONDS = 30.0  # a slower read is made again as a recorded call, which can be pending
FOLLOW_SECONDS = 10.0

_FREE = {"status": "done", "paid": {"amount": "0", "currency": "USD"}}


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
        return about | listing.bounded(await adapter.connect())

    async def capabilities(self, name: str, query: str | None, offset: int) -> dict[str, Any]:
        adapter, page_chars = self.adapter(name), self._context.settings.results.page_chars
        entries = await adapter.capabilities()
        about = await adapter.known_routes.about() if adapter.known_routes else {}
        return {"connection": name, **listing.page(entries, about, query, offset, page_chars)}

    async def call(
        self,
        name: str,
        capability: str,
        arguments: dict[str, Any],
        *,
        max_price: Decimal | None,
        idempotency_key: str | None,
        on_step: OnStep | None,
        skip_input_check: bool = False,
    ) -> dict[str, Any]:
        intent = Intent(
            kind=KIND,
            seller_id=name,
            operation=capability,
            input=arguments,
            max_price=max_price,
            idempotency_key=idempotency_key,
        )
        intent = await self._with_files_pinned(intent)
        arguments = intent.input
        # Our records come first: what was paid for is owed even if the service is down or its connection is gone.
        same, unpaid = await self._context.store.read(lambda tx: self._find_earlier(tx, intent))
        if same and (answer := await self._purchases.resume(intent, on_step)):
            return answer

        adapter, deadline = self.adapter(name), anyio.current_time() + current_call.at_most(DIRECT_READ_SECONDS)
        if not adapter.takes_files and uploads.in_arguments(arguments):
            message = f"{uploads.FILE} is for connections whose capabilities are routes, and this one's are not."
            raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Give the content as its schema asks.")
        if adapter.may_ask_to_pay:
            methods.read_ahead(self._context)
        plan = await adapter.plan(capability, arguments)
        details = CallDetails(
            url=adapter.link.settings.url, only_reads=plan.only_reads, skip_input_check=skip_input_check
        )
        intent, request = replace(intent, price=plan.price), Request(capability, arguments, None, skip_input_check)
        details = details.taking_over(unpaid) if unpaid else details
        if plan.only_reads and not plan.price and idempotency_key is None and details.hop is None:
            read = DirectRead(adapter, request)
            with anyio.CancelScope(deadline=deadline):
                await read.run()
            if read.outcome is not None:
                return await present_read(self._context, _about(intent) | _FREE, read.outcome)
            required = read.required
            if required is not None:
                intent, required = await self._priced(intent, required, DirectRead(adapter, request))
            details = replace(details, payment_required=required, hop=read.hop)
        acts = plan.is_sent_first and not plan.only_reads and details.hop is None
        return await self._purchases.admit(intent, details, on_step, acts=acts)

    async def get(self, call_id: str, offset: int) -> dict[str, Any]:
        agent = self._context.name
        purchase = await self._context.store.read(lambda tx: records.find(tx, agent, call_id))
        if purchase is not None and purchase.kind == KIND:
            if purchase.state == "running":
                purchase = await self._purchases.wait_for(purchase, FOLLOW_SECONDS)
            await self._purchases.collect(purchase)
            if purchase.failure is not None and purchase.outcome is None and purchase.state != "running":
                raise failure_of(purchase)
            return await self.present(purchase, offset)
        if read := await find_read(self._context, call_id, offset):
            return read
        next_step = "Use the call_id of a result. A long, free result is kept for an hour; after that, call again."
        raise PairwardenError("NOT_FOUND", "You have no call with that id.", next_step=next_step)

    # The purchase flow's `Seller`.

    def limits(self, tx: Transaction, intent: Intent) -> list[Limit]:
        return []

    async def prepare(self, intent: Intent, details: Details) -> None:
        """The adapter's plan has checked the call already."""

    async def advance(self, attempt: Attempt) -> None:
        intent = attempt.purchase.intent
        if attempt.purchase.outcome is not None:
            return
        connection = self._context.settings.connections.get(intent.seller_id)
        if connection is None or connection.url != CallDetails.of(attempt.purchase).url:
            message = "The call's connection has been removed, or points elsewhere now, so nothing more is sent."
            raise PairwardenError("NOT_CONFIGURED", message, next_step="Ask the owner to put the connection back.")
        adapter = self.adapter(intent.seller_id)
        with priority_once_paid(attempt):
            await adapter.perform(attempt, partial(exchange, adapter=adapter))

    async def present(self, purchase: Purchase, offset: int) -> dict[str, Any]:
        about = {"call_id": purchase.id, **_about(purchase.intent)}
        if purchase.outcome is None:
            return about | pending(purchase, f"get_call with call_id {purchase.id}")
        shown = await show(self._context, purchase.outcome, offset, FOR_MORE)
        return about | {"status": "done", "paid": purchase.paid, **shown} | unconfirmed_notice(purchase)

    def _find_earlier(self, tx: Transaction, intent: Intent) -> tuple[Purchase | None, Purchase | None]:
        """The call to resume or replay, and the last try if that stopped before paying.

        Raises again the error of a call that must not be repeated by mistake.
        """
        agent, earlier = self._context.name, self._purchases.earlier(tx, intent)
        if same := self._purchases.find_same(tx, intent, earlier):
            return same, None
        if intent.idempotency_key is None and (
            ended := expiring_records.get(tx, agent, NOT_REPEATED, intent.fingerprint)
        ):
            purchase = records.find(tx, agent, ended)
            if purchase is not None and purchase.failure is not None and purchase.committed:
                raise failure_of(purchase, **repeats.replay_notice(purchase, tx.now))
        last = earlier.named
        is_recent = last and last.fingerprint == intent.fingerprint and tx.now < last.updated_at + LONGEST_JOB_SECONDS
        return None, last if last and is_recent and last.came_to_nothing else None

    async def _with_files_pinned(self, intent: Intent) -> Intent:
        try:
            arguments = await uploads.pinned(self._context, intent.input)
        except PairwardenError:  # a repeat still finds its purchase once the file is gone
            named = (await self._context.store.read(lambda tx: self._purchases.earlier(tx, intent))).named
            if named is None or not named.committed or uploads.unpinned(named.intent.input) != intent.input:
                raise
            arguments = named.intent.input
        return intent if arguments == intent.input else replace(intent, input=arguments)

    async def _priced(
        self, intent: Intent, required: PaymentRequired, again: DirectRead
    ) -> tuple[Intent, PaymentRequired]:
        async def ask_again() -> PaymentRequired | None:
            await again.run()
            return again.required

        context = self._context
        terms = (await offers.choose(context, required.challenge, Quoted())).terms
        if (approved := await payees.as_approved(context, intent, None, required, terms, ask_again)) is not required:
            terms = (await offers.choose(context, approved.challenge, Quoted())).terms
        priced = replace(intent, price=terms.amount, currency=terms.currency, payee=terms.payee, chain=terms.chain)
        return priced, approved


def _about(intent: Intent) -> dict[str, Any]:
    return {"connection": intent.seller_id, "capability": intent.operation}
