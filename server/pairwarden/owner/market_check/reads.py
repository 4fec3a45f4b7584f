"""The assumptions that reading alone settles. Each method says what it saw, or raises."""

from dataclasses import replace

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.catalogue.readiness import check_provider
from pairwarden.market.client import PAGE_SIZE, MarketClient, item, parse, readable, route
from pairwarden.owner.market_check.assumptions import Broken, NotChecked
from pairwarden.text import quoted
from pairwarden_signing import ChallengeRefused
from pairwarden_signing.vetting import vet_identity_challenge


class Reads:
    def __init__(self, context: AgentContext, client: MarketClient, machine: wire.Machine) -> None:
        self._context = context
        self._client = client
        self._machine = machine
        self.services: list[wire.Service] = []

    async def own_machines(self) -> str:
        machines = readable(wire.Machine, parse(wire.Page, await self._client.read(route("machines"))).items)
        settings = self._context.settings
        ours = {self._machine.owner_id, *(each.owner_id for each in machines if each.id in settings.market.machines)}
        if others := [each.id for each in machines if each.owner_id not in ours]:
            raise Broken(f"{len(others)} of {len(machines)}, such as {others[0]}, have another owner id than yours.")
        if settings.market.api_key is None:
            return "All have your owner id. No API key is set, so whoever reaches the market can read them too."
        keyless = settings.model_copy(update={"market": settings.market.model_copy(update={"api_key": None})})
        stranger = MarketClient(replace(self._context, current_settings=lambda: keyless))
        try:
            shown = parse(wire.Page, await stranger.read(route("machines"))).items
        except ServiceRefusal:
            shown = []
        if shown:
            raise Broken("It shows machines to a request with no API key.")
        return "All have your owner id, and none is shown without the API key."

    async def page_size(self) -> str:
        started = anyio.current_time()
        try:
            self.services = await self._listed(limit=PAGE_SIZE)
        except PairwardenError:
            self.services = await self._listed()  # for the other checks
            raise
        return f"{len(self.services)} services came in {anyio.current_time() - started:.1f} seconds."

    async def prices(self) -> str:
        priced = [each for each in self.services if each.pricing or (each.payment and not each.payment.required)]
        return self._most(priced, "say what they cost")

    async def integration_status(self) -> str:
        return self._most([each for each in self.services if self.can_be_ordered(each)], "need no setting up")

    async def colon_in_id(self) -> str:
        if (service := next((each for each in self.services if ":" in each.id), None)) is None:
            raise NotChecked("No listed id has a colon.")
        if item(wire.Service, await self._client.read(route("market", "services", service.id))).id != service.id:
            raise Broken("Another service came back.")
        return f"{service.id} was read."

    async def identity_challenge(self) -> str:
        if (did := self._machine.identity_ref) is None:
            raise NotChecked("The machine has no identity on chain.")
        try:
            reply = await self._client.write("POST", route("machine-identity", "challenges"), {"identityRef": did})
        except ServiceRefusal as error:
            raise NotChecked(f"The market gives none for this machine ({error.code}).") from None
        try:
            vet_identity_challenge(item(wire.IdentityChallenge, reply).message, did, self._client.url)
        except ChallengeRefused as error:
            raise Broken(f"It would not be signed: {error}.") from None
        return f"It was read for {quoted(did, 100)}, and not signed."

    def can_be_ordered(self, service: wire.Service) -> bool:
        try:
            check_provider(self._context.settings, service)
        except PairwardenError:
            return False
        return True

    async def _listed(self, **query: int) -> list[wire.Service]:
        body = await self._client.read(route("market", "services"), token=None, **query)
        return readable(wire.Service, parse(wire.Page, body).items)

    def _most(self, fitting: list[wire.Service], what: str) -> str:
        if not self.services:
            raise NotChecked("No service was listed.")
        seen = f"{len(fitting)} of {len(self.services)} {what}."
        if 2 * len(fitting) < len(self.services):
            raise Broken(f"Only {seen}")
        return seen
