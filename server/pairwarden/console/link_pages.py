"""The pages that need no session: deciding one request with a passkey, and making a passkey."""

from contextlib import suppress

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from pairwarden.budget import approvals
from pairwarden.budget.approvals import Approval
from pairwarden.console import presence
from pairwarden.console.address import LOOPBACK
from pairwarden.console.ceremonies import Ceremonies
from pairwarden.console.guard import Refusal
from pairwarden.console.page_set import approves, id_in_path
from pairwarden.console.rendering import Renderer
from pairwarden.errors import PairwardenError
from pairwarden.owner import decisions, passkeys
from pairwarden.owner.passkeys import Invitation, Passkey
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.store.transaction import Transaction
from pairwarden.text import fingerprint


def options_reply(options: str) -> Response:
    return Response(options, media_type="application/json")


async def passkeys_here(runtime: Runtime, request: Request) -> list[Passkey]:
    site = request.state.site.name
    return await runtime.store.read(lambda tx: passkeys.listed(tx, site)) if site else []


class LinkPages:
    def __init__(self, runtime: Runtime, renderer: Renderer, ceremonies: Ceremonies) -> None:
        self._runtime = runtime
        self._render = renderer.public
        self._ceremonies = ceremonies

    def routes(self) -> list[Route]:
        return [
            Route("/approve/{id}", self.show),
            Route("/approve/{id}/options", self.challenge, methods=["POST"]),
            Route("/approve/{id}", self.decide, methods=["POST"]),
            Route("/enrol/{token}", self.invitation),
            Route("/enrol/{token}/options", self.creation_challenge, methods=["POST"]),
            Route("/enrol/{token}", self.enrol, methods=["POST"]),
        ]

    async def show(self, request: Request) -> Response:
        runtime, site, now = self._runtime, request.state.site.name, self._runtime.clock()
        approval = await decisions.approval(runtime, id_in_path(request))
        port = await runtime.store.read(presence.local_port) if site == passkeys.LOCAL_SITE else None
        return self._render(
            "link.html",
            approval=approval,
            now=now,
            site=site,
            is_second_address=self._is_second_address(request),
            fleet=approval.agent != DEFAULT_AGENT,
            live=approval.is_open(now) and approval.state != "denied",
            frozen_since=await decisions.frozen_since(runtime),
            has_passkeys=bool(await passkeys_here(runtime, request)),
            in_console=port and f"http://{LOOPBACK}:{port}/approve/{approval.id}",
        )

    async def challenge(self, request: Request) -> Response:
        approval = await self._runtime.store.read(lambda tx: _undecided(tx, id_in_path(request)))
        allowed = await passkeys_here(self._runtime, request)
        return options_reply(self._ceremonies.request_options(allowed, _purpose(approval, approves(request))))

    async def decide(self, request: Request) -> Response:
        approval, approve = await decisions.approval(self._runtime, id_in_path(request)), approves(request)
        allowed, answer = await passkeys_here(self._runtime, request), request.state.form.get("credential", "")
        passkey = self._ceremonies.signer(request.state.site, allowed, _purpose(approval, approve), answer)

        def decide(tx: Transaction) -> None:
            passkeys.note_use(tx, passkey)
            by = f"{passkey.approver}, with the passkey {passkey.id}"
            approvals.decide(tx, _undecided(tx, approval.id).id, approve=approve, by=by)

        await self._runtime.store.write(decide, agent=approval.agent)
        return RedirectResponse(f"/approve/{approval.id}", 303)

    async def invitation(self, request: Request) -> Response:
        invitation = await self._runtime.store.read(lambda tx: _invitation(tx, request))
        return self._render("enrol.html", invitation=invitation, done=False)

    async def creation_challenge(self, request: Request) -> Response:
        invitation = await self._runtime.store.read(lambda tx: _invitation(tx, request))
        label = f"{invitation.approver} (Pairwarden{' sandbox' if self._runtime.installation.sandbox else ''})"
        return options_reply(self._ceremonies.creation_options(invitation, label))

    async def enrol(self, request: Request) -> Response:
        invitation = await self._runtime.store.read(lambda tx: _invitation(tx, request))
        made = self._ceremonies.created(request.state.site, invitation, request.state.form.get("credential", ""))
        await self._runtime.store.write(lambda tx: passkeys.enrol(tx, _invitation(tx, request), *made))
        return self._render("enrol.html", invitation=invitation, done=True)

    def _is_second_address(self, request: Request) -> bool:
        """Whether the settings name a public address, and this is not it."""
        with suppress(PairwardenError):
            return self._runtime.installation.settings.console.url not in (None, request.state.site.origin)
        return False


def _purpose(approval: Approval, approve: bool) -> str:
    return fingerprint("decision", approval.id, approval.fingerprint, approval.amount, approve)


def _undecided(tx: Transaction, approval_id: str) -> Approval:
    """Of two approvers, the first decides."""
    approval = approvals.still_open(tx, approval_id)
    if approval.state != "waiting":
        raise Refusal(409, f"This has been {approval.state} already", "Nothing was changed.")
    return approval


def _invitation(tx: Transaction, request: Request) -> Invitation:
    if (found := passkeys.open_invitation(tx, request.path_params["token"], request.state.site.name)) is None:
        raise Refusal(403, "This link has been used or has expired", "For a new one, run `pairwarden passkeys add`.")
    return found
