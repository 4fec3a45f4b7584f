"""A quote, with all that is needed to order it later, in any process."""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel

from pairwarden.budget.money import require_dollars
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.market import wire
from pairwarden.purchases.intent import Intent
from pairwarden.settings.model import Settings
from pairwarden.store import expiring_records
from pairwarden.store.transaction import Transaction

KIND = "order"
KEPT_SECONDS = 24 * 3600  # on top of an approval's lifetime, which outlasts its quote


class KeptQuote(BaseModel):
    quote: wire.Quote
    machine_id: str
    search_id: str | None = None  # None for a quote of our own making, whose id means nothing to the market
    search: dict[str, Any] = {}  # the request that found it, to ask again when an approved quote has expired
    service_type: str
    title: str | None
    rivals: list[str] = []

    @property
    def is_device(self) -> bool:
        return self.service_type == wire.DEVICE_SERVICE_TYPE

    def intent(self, settings: Settings, given: dict[str, Any], **options: Any) -> Intent:
        """Raises for a quote in something other than dollars."""
        quote, payment = self.quote, self.quote.payment
        return Intent(
            kind=KIND,
            seller_id=quote.service_id,
            operation=quote.operation,
            input=given,
            title=self.title,
            price=quote.price,
            currency=self.currency(settings),
            payee=None if payment.rail in wire.ESCROW_RAILS else payment.payee_address,  # escrow has its own address
            chain=payment.chain,
            machine_id=self.machine_id,
            skill_key=quote.skill_key,
            quote_id=quote.id,
            physical=wire.acts_on_device(self.service_type, quote.operation),
            **options,
        )

    def currency(self, settings: Settings) -> str:
        payment = self.quote.payment
        if not payment.required:
            return "USD"
        named = self.quote.pricing.currency or payment.symbol or "USD"
        return require_dollars(settings, named, payment.chain, payment.contract)


async def keep(context: AgentContext, quotes: Sequence[KeptQuote]) -> None:
    contents = {kept.quote.id: kept.model_dump(mode="json", exclude_defaults=True) for kept in quotes}
    seconds = KEPT_SECONDS + context.settings.approvals.lifetime_minutes * 60
    await context.store.cache(lambda tx: expiring_records.keep(tx, context.name, "quote", contents, seconds))


def find(tx: Transaction, agent: str, quote_id: str) -> KeptQuote | None:
    content = expiring_records.get(tx, agent, "quote", quote_id)
    return None if content is None else KeptQuote(**content)


def not_found() -> PairwardenError:
    message = "No quote with that id came from your searches of the last day."
    return PairwardenError("NOT_FOUND", message, next_step="Call search_market, and order one of its quotes.")
