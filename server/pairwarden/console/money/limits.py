"""The limits, and the forms that change them."""

from typing import Any, ClassVar
from urllib.parse import urlencode

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from pairwarden.console.page_set import PageSet, chosen_agent, signed_in_as
from pairwarden.errors import PairwardenError
from pairwarden.owner import budgets
from pairwarden.owner.limit_changes import LABELS, as_typed, change_limits, values_of
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.settings.limits import Limits, SellerLimits
from pairwarden.text import fingerprint, without_none


class LimitPages(PageSet):
    navigation: ClassVar = {"/limits": "Limits"}

    def routes(self) -> list[Route]:
        return [Route("/limits", self.show), Route("/limits", self.change, methods=["POST"])]

    async def show(self, request: Request) -> Response:
        return await self._page(request, saved="saved" in request.query_params)

    async def change(self, request: Request) -> Response:
        form, agent = request.state.form, chosen_agent(request)
        limits = (await self.runtime.agent(agent or DEFAULT_AGENT)).context.settings.limits
        seller_id = form.get("seller", "").strip() if form.get("form") == "seller" else None
        # A form from before another change would put the earlier limits back.
        if form.get("seen") != _seen(limits):
            stale = "The limits were changed after this page was opened. Nothing was saved. These are the limits now."
            return await self._page(request, 409, problem=stale)
        shown = _as_typed(limits, seller_id)
        # A browser leaves no blank field out, but the parser of forms does.
        typed = {name: text for name in _fields(agent, seller_id) if (text := form.get(name, "")) != shown[name]}
        if seller_id is not None and "adding" in form:
            typed = {name: text for name, text in typed.items() if text}
        if not typed:
            return await self._page(request, problem="Nothing was changed, so there was nothing to save.")
        try:
            changes = await change_limits(
                self.runtime, typed, by=signed_in_as(request), agent=agent or DEFAULT_AGENT, seller_id=seller_id
            )
        except PairwardenError as error:
            if error.code != "INVALID_ARGUMENTS":
                raise
            return await self._page(request, 400, problem=error.message, typed=form, wrong=error.details.get("setting"))
        if overridden := [
            f"{LABELS[each.name]} comes from {each.overridden_by}." for each in changes if each.overridden_by
        ]:
            return await self._page(request, problem=" ".join(["Saved, but not all of it applies.", *overridden]))
        return self.go_to(f"/limits?{urlencode(without_none({'agent': agent, 'saved': 1}))}")

    async def _page(self, request: Request, status: int = 200, **given: Any) -> Response:
        agent = chosen_agent(request)
        standing = await budgets.standing(self.runtime, agent or DEFAULT_AGENT)
        limits = standing.limits
        values = {
            "standing": standing,
            "labels": LABELS,
            "fields": _fields(agent, None),
            "shown": _as_typed(limits, None),
            "sellers": {seller_id: _as_typed(limits, seller_id) for seller_id in sorted(limits.sellers)},
            "seen": _seen(limits),
            "agent": agent,
            "saved": False,
            "problem": None,
            "typed": {},
            "wrong": None,
        }
        return await self.render(request, "limits.html", status, live=False, **values | given)


def _fields(agent: str | None, seller_id: str | None) -> list[str]:
    if seller_id is not None:
        return list(SellerLimits.model_fields)
    return [name for name in LABELS if name != "overall_daily" or agent in (None, DEFAULT_AGENT)]


def _as_typed(limits: Limits, seller_id: str | None) -> dict[str, str]:
    return {name: as_typed(name, value) for name, value in values_of(limits, seller_id).items()}


def _seen(limits: Limits) -> str:
    return fingerprint(limits.model_dump(mode="json"))[:16]
