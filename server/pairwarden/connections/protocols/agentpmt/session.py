"""The session nonce, and the signed envelope around a call. Messages are built here, never taken from a server."""

import uuid
from dataclasses import dataclass, field
from typing import Any

from pairwarden import redaction
from pairwarden.connections.credential_store import Kept
from pairwarden.connections.link import Link
from pairwarden.connections.protocols.agentpmt import replies
from pairwarden.connections.protocols.agentpmt.actions import ACTIONS, BALANCE, Message
from pairwarden.connections.replies import seconds_in
from pairwarden.errors import PairwardenError, ReplyLost, StoreUnavailable
from pairwarden.http import READ_SECONDS, Download, Reply, with_retries
from pairwarden_signing.agentpmt import MAX_FIELD_LENGTH

CALL_SECONDS = 120.0
ASSUMED_LIFE_SECONDS = 900
RENEW_AT = 0.7  # of its life, which leaves time to send a call again under the same nonce
MAX_KEPT_TOKENS = 16


def api_url(link: Link, path: str) -> str:
    return f"{link.settings.url.removesuffix('/api/external')}/api/external{path}"


@dataclass(frozen=True)
class Signed:
    """A call that is ready to go. The service accepts its request id once."""

    path: str
    body: dict[str, Any] = field(repr=False)

    def __post_init__(self) -> None:
        redaction.remember(self.nonce)
        redaction.remember(self.body["signature"])

    @property
    def nonce(self) -> str:
        return str(self.body["session_nonce"])


class Session:
    def __init__(self, link: Link) -> None:
        self._link = link

    async def wallet(self) -> str:
        """Credits belong to whoever signs, so this is the paying wallet."""
        return (await self._link.context.keys.evm("wallet")).address

    async def nonce(self, refused: str | None = None) -> str:
        wallet = await self.wallet()

        def is_usable(kept: Kept) -> bool:
            fresh = kept.get("wallet") == wallet and self._link.context.clock() < kept["renew_at"]
            return fresh and kept["secrets"]["nonce"] != refused

        kept = await self._link.current(is_usable, lambda kept: self._open(kept, wallet))
        return str(kept["secrets"]["nonce"])

    async def sign(self, message: Message, subject: str | None, refused: str | None = None) -> Signed:
        """Under a new request id, which the service takes for new work."""
        link, nonce = self._link, await self.nonce(refused)
        link.refuse_if_paused()  # once credits are committed to it, it would have priority
        wallet = await link.context.keys.evm("wallet")
        request = message.to_sign(nonce, str(uuid.uuid4()))
        signature = await link.context.sign(
            "AgentPMT request",
            subject or link.name,
            lambda: wallet.sign_agentpmt_request(request),
            slow=wallet.is_slow,
            path=message.path,
            request_id=request.request_id,
        )
        envelope = {"wallet_address": wallet.address.lower(), "session_nonce": nonce, "request_id": request.request_id}
        return Signed(message.path, message.body | envelope | {"signature": signature})

    async def send(
        self,
        signed: Signed,
        headers: dict[str, str] | None = None,
        timeout: float = CALL_SECONDS,
        download: Download | None = None,
    ) -> Reply:
        url = api_url(self._link, signed.path)
        return await self._link.send("POST", url, headers=headers, body=signed.body, timeout=timeout, download=download)

    async def call(
        self,
        message: Message,
        subject: str | None,
        *,
        only_reads: bool,
        headers: dict[str, str] | None = None,
        download: Download | None = None,
    ) -> Reply:
        """For what costs no credits. It is signed once more if the nonce, or a read's request id, is refused."""
        timeout, signed = READ_SECONDS if only_reads else CALL_SECONDS, await self.sign(message, subject)
        reply = await self.send(signed, headers, timeout, download)
        refused = signed.nonce if replies.refuses_nonce(reply) else None
        if refused or (only_reads and reply.status == 409):
            return await self.send(await self.sign(message, subject, refused), headers, timeout, download)
        return reply

    async def read_balance(self, subject: str | None) -> tuple[int, Any]:
        """The credits, and the whole reply."""
        reply = await self.call(ACTIONS[BALANCE].message({}), subject, only_reads=True)
        if not reply.ok:
            raise replies.failure(reply)
        if (credits := replies.balance_in(reply)) is None:
            raise ReplyLost("UPSTREAM_UNAVAILABLE", "AgentPMT's reply names no balance in a way that is known here.")
        return credits, replies.without_secrets(reply.json)

    async def balance(self, subject: str | None) -> int | None:
        """Only a cross-check, so a failure to read it stops nothing."""
        try:
            return (await self.read_balance(subject))[0]
        except StoreUnavailable:
            raise
        except PairwardenError:
            return None

    async def keep_tokens(self, reply: Reply) -> None:
        """So that a later echo of a job's access token is redacted after a restart too."""
        if tokens := list(replies.secrets_in(reply.json)):
            async with self._link.renewing() as kept:
                earlier = dict(kept.get("secrets", {}))
                nonce = {"nonce": earlier.pop("nonce", "")}
                latest = [*earlier.values(), *tokens][-MAX_KEPT_TOKENS:]
                await self._link.keep(kept | {"secrets": nonce | {f"token {n}": text for n, text in enumerate(latest)}})

    async def _open(self, kept: Kept, wallet: str) -> Kept:
        link = self._link

        async def ask() -> Reply:
            reply = await link.send("POST", api_url(link, "/auth/session"), body={"wallet_address": wallet.lower()})
            if not reply.ok:
                raise replies.failure(reply)
            if reply.json is None:
                raise reply.unusable()
            return reply

        fields = replies.fields(reply := await with_retries(ask))
        nonce, life = fields.get("session_nonce"), seconds_in(fields.get("expires_in"))
        if not (isinstance(nonce, str) and 0 < len(nonce) <= MAX_FIELD_LENGTH and nonce.isprintable()):
            error = reply.unusable()
            error.retried = True  # a service that answers in full would say the same again
            raise error
        # Only the length of its life is used, so the service's clock may be off.
        session = {"wallet": wallet, "renew_at": link.context.clock() + RENEW_AT * (life or ASSUMED_LIFE_SECONDS)}
        return await link.keep(session | {"secrets": kept.get("secrets", {}) | {"nonce": nonce}}, "connection.session")
