"""The order of the checks, and those about the pairing. Whatever happens, it leaves no active pairing."""

import itertools
from collections.abc import Awaitable, Callable
from dataclasses import replace
from decimal import Decimal
from typing import Any

import anyio

from pairwarden import __version__
from pairwarden.budget.policy import Policy
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.catalogue.quotes import PRICING_RESULTS
from pairwarden.market.client import MarketClient, item, route
from pairwarden.market.refusals import PAIRING_CODES, TOKEN_CODES, refusal
from pairwarden.owner.market_check.assumptions import ASSUMPTIONS, Broken, NotChecked, Result, Verdict
from pairwarden.owner.market_check.orders import FreeOrder, UnpaidOrder
from pairwarden.owner.market_check.reads import Reads
from pairwarden.owner.market_check.recording import Recording
from pairwarden.owner.market_check.trial_pairing import DOCUMENTED_PROVIDER, TrialPairing
from pairwarden.text import quoted, time_text

Step = Callable[[], Awaitable[str]]

_NO_LIMITS = Policy(currency="USD")
_LIMITS = Policy(per_transaction_limit=Decimal(1), daily_spend_limit=Decimal(1), currency="USD")


class MarketCheck:
    def __init__(
        self,
        context: AgentContext,
        machine_id: str,
        on_start: Callable[[str], None],
        on_result: Callable[[Result], None],
    ) -> None:
        self._recording = Recording(context.http)
        self._context = replace(context, http=self._recording)
        self._client = MarketClient(self._context)
        self._machine_id = machine_id
        self._pairing = TrialPairing(self._context, self._client, machine_id)
        self._on_start = on_start
        self._on_result = on_result
        self._search_type = "oracle.price-feed"
        self.results: dict[str, Result] = {}
        self.left_behind: list[str] = []

    async def run(self, *, leave_open_order: bool) -> None:
        await self._context.refuse_if_frozen()
        machine = item(wire.Machine, await self._client.read(route("machines", self._machine_id)))
        if machine.status != "active":
            raise refusal("MACHINE_NOT_ACTIVATED" if machine.status == "draft" else "MACHINE_NOT_ACTIVE")
        reads = Reads(self._context, self._client, machine)
        await self._check(reads.own_machines, reads.page_size, reads.prices, reads.integration_status)
        await self._check(reads.colon_in_id, self.pairing_challenge, reads.identity_challenge)
        try:
            if self.results["pairing_challenge"].verdict == "held" and await self._pair():
                await self._check_paired(list(filter(reads.can_be_ordered, reads.services)), leave_open_order)
        finally:
            with anyio.CancelScope(shield=True):
                await self._check(self.revocation)
        for name in [name for name in ASSUMPTIONS if name not in (*self.results, "camel_case")]:
            self._note(name, "not checked", "It needs a pairing.")
        await self._check(self.camel_case)

    def report(self) -> dict[str, Any]:
        return {
            "version": __version__,
            "checked_at": time_text(self._context.clock()),
            "ok": all(result.verdict != "failed" for result in self.results.values()),
            "assumptions": [result.as_dict() for result in self.results.values()],
            "left_behind": self.left_behind,
        }

    def exchanges(self) -> list[dict[str, Any]]:
        return self._recording.without_secrets()

    # Each step is named after its assumption.

    async def pairing_challenge(self) -> str:
        await self._pairing.proof()
        return f"It was signed with the throw-away key {self._pairing.address}."

    async def max_results(self) -> str:
        return f"{len((await self._search(None, PRICING_RESULTS)).quotes)} quotes came."

    async def rotation(self) -> str:
        old = self._pairing.token
        await self._pairing.rotate()
        return await self._is_refused(old, TOKEN_CODES)

    async def policy_change(self) -> str:
        await self._pairing.set_policy(_LIMITS.changed({"daily_spend_limit": 2}))
        try:
            return await self._is_refused(self._pairing.token, TOKEN_CODES)
        finally:
            await self._pairing.rotate()

    async def revocation(self) -> str:
        pairing, refusals = self._pairing, []
        try:
            for pairing_id in filter(None, [pairing.id, *await pairing.unanswered_ids()]):
                if refused := await pairing.end(pairing_id):
                    self.left_behind.append(f"The pairing {pairing_id} is paused, and not revoked.")
                    refusals.append(refused)
        except PairwardenError:
            self.left_behind.append(
                f"A pairing of {pairing.address} may still be active. Its key and token are gone, so nobody can use "
                "it. `pairwarden pairings --at-market` shows it."
            )
            raise
        if refusals and refusals[0].code != "OPEN_MARKET_ORDERS":
            raise refusals[0]
        if refusals or pairing.id is None:
            raise NotChecked("An open order keeps the market from revoking it." if refusals else "It needs a pairing.")
        return await self._is_refused(pairing.token, {*TOKEN_CODES, *PAIRING_CODES, "NOT_FOUND"})

    async def camel_case(self) -> str:
        if snake := sorted({name for name in self._recording.field_names() if "_" in name}):
            raise Broken(f"They have {quoted(', '.join(snake[:5]))}.")
        return "All of them were."

    async def _pair(self) -> bool:
        """Where the market refuses, it is tried without each assumption, to learn which one is wrong."""
        self._on_start("Pairing the throw-away key")
        refused = ""
        for provider, policy in itertools.product(("mcp", DOCUMENTED_PROVIDER), (_NO_LIMITS, _LIMITS)):
            try:
                await self._pairing.make(provider, policy)
            except PairwardenError as error:
                refused = _told(error)
                if isinstance(error, ServiceRefusal):
                    continue
                break
            for name, held in (("provider", provider == "mcp"), ("null_limits", policy is _NO_LIMITS)):
                self._note(name, *(("held", f"Paired as {self._pairing.id}.") if held else ("failed", refused)))
            return True
        for name in ("provider", "null_limits"):
            self._note(name, "failed", f"No pairing could be made, with or without it. {refused}")
        return False

    async def _check_paired(self, services: list[wire.Service], leave_open_order: bool) -> None:
        self._search_type = next((each.service_type for each in services if not each.is_device), self._search_type)
        free, unpaid = FreeOrder(self._pairing, services), UnpaidOrder(self._pairing, services)
        await self._check(self.max_results, self.rotation, self.policy_change, free.echoed_input, free.second_execute)
        for step in (unpaid.usd_admits_usdc, unpaid.x402_terms, unpaid.x402_payee, unpaid.unpaid_order):
            if leave_open_order:
                await self._check(step)
            else:
                self._note(step.__name__, "not checked", "It leaves an unpaid order open. Add --leave-open-order.")

    async def _check(self, *steps: Step) -> None:
        for step in steps:
            name = step.__name__
            self._on_start(ASSUMPTIONS[name].claim)
            try:
                self._note(name, "held", await step())
            except NotChecked as reason:
                self._note(name, "not checked", str(reason))
            except Broken as seen:
                self._note(name, "failed", str(seen))
            except PairwardenError as error:
                self._note(name, "failed", _told(error))

    def _note(self, name: str, verdict: Verdict, seen: str) -> None:
        self.results[name] = Result(name, verdict, seen)
        self._on_result(self.results[name])

    async def _search(self, token: str | None, most: int) -> wire.Search:
        body = self._pairing.naming_itself(serviceType=self._search_type, maxResults=most)
        return item(wire.Search, await self._pairing.post("search", body=body, token=token))

    async def _is_refused(self, token: str, expected: set[str] | frozenset[str]) -> str:
        try:
            await self._search(token, 1)
        except ServiceRefusal as error:
            if error.code in expected:
                return f"It is refused with {error.code}."
            raise Broken(f"It is refused with {error.code}.") from None
        raise Broken("It still works.")


def _told(error: PairwardenError) -> str:
    said = error.details.get("service_message")
    return f"{error.code}: {error.message}" + (f' The market said: "{said}"' if said else "")
