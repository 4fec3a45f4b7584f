"""The wallet, and taking money out of it."""

from contextlib import suppress
from typing import Any, ClassVar
from urllib.parse import urlencode

import anyio
from markupsafe import Markup
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from pairwarden.console.page_set import PageSet, chosen_agent, id_in_path, signed_in_as
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.owner import wallets
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.text import is_identifier, without_none
from pairwarden.wallet.withdrawals import records, sending
from pairwarden.wallet.withdrawals import request as typed
from pairwarden.wallet.withdrawals.plans import make_plan
from pairwarden.wallet.withdrawals.records import Withdrawal

WAIT_SECONDS = 5.0  # after which the withdrawal's own page goes on waiting


class WalletPages(PageSet):
    navigation: ClassVar = {"/wallet": "Wallet"}

    def routes(self) -> list[Route]:
        return [
            Route("/wallet", self.show),
            Route("/wallet/withdraw", self.withdraw, methods=["POST"]),
            Route("/wallet/withdrawals/{id}", self.withdrawal),
            Route("/wallet/withdrawals/{id}", self.finish, methods=["POST"]),
        ]

    async def show(self, request: Request, problem: PairwardenError | None = None) -> Response:
        agent = chosen_agent(request)
        must_choose = agent is None and len(await self.runtime.agent_names()) > 1
        values: dict[str, Any] = {
            "wallet": None if must_choose else await wallets.wallet(self.runtime, agent or DEFAULT_AGENT),
            "agent": agent,
            "qr_code": _qr_code,
            "states": wallets.WITHDRAWAL_STATES,
            "may_withdraw": _may_withdraw(request),
            "problem": problem,
            "typed": request.state.form if problem else {},
        }
        return await self.render(request, "wallet.html", 400 if problem else 200, live=False, **values)

    async def withdraw(self, request: Request) -> Response:
        """The first form leads to a page that spells the transfer out. Only that page's form has an id, and sends."""
        form, context = request.state.form, await self._owners_context(request)
        confirmed = form["id"] if is_identifier(form.get("id")) else None
        try:
            payer, chain, token = [*form.get("source", "").split(" "), "", ""][:3]
            wanted = typed.Request.read(form.get("amount", ""), form.get("to", ""), chain, token, payer)
            withdrawal = await context.store.read(lambda tx: records.find(tx, context.name, confirmed or ""))
            is_new = False
            if (withdrawal := withdrawal or await sending.interrupted(context, wanted)) is None:
                plan = await make_plan(context, wanted, confirmed)
                if confirmed is None:
                    return await self.render(request, "wallet_confirm.html", live=False, plan=plan)
                withdrawal = await sending.begin(context, plan, signed_in_as(request))
                is_new = withdrawal.id == plan.id
        except PairwardenError as error:
            return await self.show(request, error)
        return await self._see_through(request, context, withdrawal, is_repeat=not is_new)

    async def withdrawal(self, request: Request) -> Response:
        context = (await self.runtime.agent(chosen_agent(request) or DEFAULT_AGENT)).context
        found = await _find(context, request)
        values: dict[str, Any] = {
            "withdrawal": found,
            "may_withdraw": _may_withdraw(request),
            "live": found.state == "pending",
        }
        page = await self.render(
            request, "wallet_withdrawal.html", is_repeat="repeat" in request.query_params, **values
        )
        if found.state != "pending" and _may_withdraw(request):
            await sending.mark_reported(context, found)
        return page

    async def finish(self, request: Request) -> Response:
        context = await self._owners_context(request)
        return await self._see_through(request, context, await _find(context, request))

    async def _owners_context(self, request: Request) -> AgentContext:
        if not _may_withdraw(request):
            message = "Money can be withdrawn only by the owner, at the computer that runs Pairwarden."
            raise PairwardenError("INVALID_ARGUMENTS", message, next_step="There, run `pairwarden wallet`.")
        return (await self.runtime.agent(chosen_agent(request) or DEFAULT_AGENT)).context

    async def _see_through(
        self, request: Request, context: AgentContext, withdrawal: Withdrawal, *, is_repeat: bool = False
    ) -> Response:
        ended = anyio.Event()

        async def finish() -> None:
            with suppress(PairwardenError):  # it stays pending, and its page offers another try
                await sending.finish(context, withdrawal)
            ended.set()

        self.runtime.in_background(finish)
        with anyio.move_on_after(WAIT_SECONDS):
            await ended.wait()
        query = urlencode(without_none({"agent": chosen_agent(request), "repeat": 1 if is_repeat else None}))
        return self.go_to(f"/wallet/withdrawals/{withdrawal.id}?{query}".removesuffix("?"))


async def _find(context: AgentContext, request: Request) -> Withdrawal:
    if found := await context.store.read(lambda tx: records.find(tx, context.name, id_in_path(request))):
        return found
    raise PairwardenError("NOT_FOUND", "No withdrawal has that id.")


def _may_withdraw(request: Request) -> bool:
    session = request.state.session
    return bool(session.is_owner and session.at_this_computer)


def _qr_code(address: str) -> Markup:
    import segno

    code = segno.make(address, error="m", micro=False)
    return Markup(code.svg_inline(omitsize=True, svgclass="qr", border=3, title="The address as a QR code"))
