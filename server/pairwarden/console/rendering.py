"""Turns a template and its values into a reply."""

from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.requests import Request
from starlette.responses import HTMLResponse

from pairwarden.console import display
from pairwarden.console.address import Address
from pairwarden.console.guard import Refusal
from pairwarden.errors import PairwardenError
from pairwarden.owner import decisions, wording
from pairwarden.runtime import Runtime
from pairwarden.text import without_none


class Renderer:
    def __init__(self, runtime: Runtime, address: Address, base: str, navigation: dict[str, str]) -> None:
        self._runtime = runtime
        self._base = base
        self._behind_proxy = address.public_url is not None
        self._templates = Environment(
            loader=PackageLoader(__package__),
            autoescape=True,
            finalize=display.as_text,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
        )
        self._templates.globals.update(wording=wording, navigation=navigation, sandbox=runtime.installation.sandbox)
        self._templates.filters.update(
            dollars=wording.dollars,
            duration=display.duration,
            in_owners_words=display.in_owners_words,
            moment=display.moment,
            payment_facts=display.payment_facts,
            sentence=display.sentence,
            whole_json=display.whole_json,
            with_commands=lambda text: display.with_commands(self._spell(text)),
            zone=display.zone,
        )

    def public(self, template: str, status: int = 200, **values: Any) -> HTMLResponse:
        """A page for anyone. It knows nothing of the session or the records."""
        values = {"csrf_token": None, "frozen_since": None, "live": False, **values}
        return HTMLResponse(self._templates.get_template(template).render(values), status)

    def refusal(self, refusal: Refusal) -> HTMLResponse:
        if refusal.status == 401 and self._behind_proxy:
            return self.public("sign_in.html", refusal.status, with_passkey=True)
        return self.public("problem.html", refusal.status, title=refusal.title, paragraphs=[refusal.advice])

    async def page(self, request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
        agent = (request.query_params.get("agent") or None) if status == 200 else None

        def url(path: str, **query: object) -> str:
            """Keeps the chosen agent from page to page."""
            return f"{self._base}{path}?{urlencode(without_none({'agent': agent, **query}))}".removesuffix("?")

        frame = {
            "url": url,
            "section": "/" + request.scope["path"].split("/")[2],
            "csrf_token": request.state.session.csrf_token,
            "is_owner": request.state.session.is_owner,
            "signed_in_as": request.state.session.approver,
            "home": f"{self._base}/",
            "live": status == 200,
            "now": self._runtime.clock(),
            "agent": agent,
            **await self._standing(),
        }
        return self.public(template, status, **frame | values)

    def _spell(self, text: str) -> str:
        """Behind a proxy strangers can read some pages, so the program's folders are left out."""
        return text if self._behind_proxy else self._runtime.installation.spell(text)

    async def _standing(self) -> dict[str, Any]:
        """The page that explains a broken store needs a frame too."""
        try:
            since, agents = await decisions.frozen_since(self._runtime), await self._runtime.agent_names()
        except PairwardenError:
            return {"freeze_known": False, "agents": [], "fleet": False}
        return {"freeze_known": True, "frozen_since": since, "agents": agents, "fleet": len(agents) > 1}
