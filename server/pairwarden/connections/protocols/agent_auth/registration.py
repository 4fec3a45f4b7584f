"""An agent's way to `active`: registration, and a person's approval by device code.

Nothing polls in the background. The service is asked when the model calls, and no more often than it allows.
An agent that a person rejected or revoked is never replaced here; that takes the owner's command.
"""

from typing import Any

import anyio

from pairwarden.connections.credential_store import Kept
from pairwarden.connections.link import Link
from pairwarden.connections.protocols.agent_auth.codes import CODES, REGISTER_AGAIN
from pairwarden.connections.protocols.agent_auth.provider import Provider
from pairwarden.connections.replies import code_in, has_texts, seconds_in
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.http import Reply
from pairwarden.text import is_identifier, quoted, time_text

LONGEST_PAUSE_SECONDS = 10.0


class Registration:
    def __init__(self, link: Link, provider: Provider) -> None:
        self._link = link
        self._provider = provider

    async def active(self, refused: Kept | None = None) -> Kept:
        """The agent's `agent_id` and `host_id`, or else the error that says what it waits for."""
        thumbprint = (await self._link.key()).thumbprint

        def is_usable(kept: Kept) -> bool:
            return kept.get("status") == "active" and kept["thumbprint"] == thumbprint

        async def renew(kept: Kept) -> Kept:
            if kept.get("thumbprint") == thumbprint and kept["status"] != "active":
                kept = await self._follow(kept)
            else:
                kept = await self._register()
            if kept["status"] != "active":
                raise self._not_active(kept)
            return kept

        return await self._link.current(is_usable, renew, refused)

    async def status(self, agent: Kept) -> Reply:
        return await self._provider.as_host("GET", "status", query={"agent_id": agent["agent_id"]})

    async def _register(self) -> Kept:
        link, settings = self._link, self._link.settings
        wanted = [
            {"name": name, "constraints": settings.constraints[name]} if name in settings.constraints else name
            for name in settings.capabilities
        ]
        body = {"name": link.agent_name, "mode": settings.mode} | ({"capabilities": wanted} if wanted else {})
        key = await link.key()
        reply = await self._provider.as_host("POST", "register", agent_jwk=key.public_jwk, body=body)
        if code_in(reply) == "agent_exists":
            # The refusal names no agent, and no endpoint finds one by its key.
            key = await link.new_key()
            reply = await self._provider.as_host("POST", "register", agent_jwk=key.public_jwk, body=body)
        fields = self._provider.fields(reply)
        if not has_texts(fields, "agent_id", "host_id", "status"):
            raise reply.unusable()
        agent = {name: fields[name] for name in ("agent_id", "host_id", "status")} | {"thumbprint": key.thumbprint}
        approval = fields.get("approval")
        waiting = self._waiting(approval if isinstance(approval, dict) else {}) if agent["status"] != "active" else {}
        return await link.keep(agent | waiting, "connection.registered")

    def _waiting(self, approval: dict[str, Any]) -> Kept:
        now, device_code = self._link.context.clock(), approval.get("device_code")
        links = (approval.get(name) for name in ("verification_uri_complete", "verification_uri"))
        return {
            "user_code": quoted(approval.get("user_code"), 64),
            # A link to another site could be anybody's sign-in page.
            "verification_url": next((quoted(url, 2000) for url in links if self._link.is_ours(url)), None),
            "code_expires_at": now + (seconds_in(approval.get("expires_in")) or 300),
            "interval": seconds_in(approval.get("interval")) or 5,
            "asked_at": now,
            "secrets": {"device_code": device_code} if isinstance(device_code, str) else {},
        }

    async def _follow(self, agent: Kept) -> Kept:
        clock = self._link.context.clock
        pause = agent["asked_at"] + agent["interval"] - clock()
        if LONGEST_PAUSE_SECONDS < pause <= agent["interval"]:
            return agent
        await anyio.sleep(min(max(pause, 0), LONGEST_PAUSE_SECONDS))
        reply = await self.status(agent)
        if code_in(reply) in REGISTER_AGAIN:
            return await self._register() if agent["status"] == "pending" else agent
        status = self._provider.fields(reply).get("status")
        if not is_identifier(status):
            raise reply.unusable()
        if status == "expired" or (status == "pending" and clock() >= agent["code_expires_at"]):
            return await self._register()  # a pending agent stays the same, and gets a new code
        event = None if status == agent["status"] else "connection.answered"
        return await self._link.keep(agent | {"status": status, "asked_at": clock()}, event)

    def _not_active(self, agent: Kept) -> PairwardenError:
        if agent["status"] == "pending":
            details = {name: agent[name] for name in ("user_code", "verification_url")}
            details["expires_at"] = time_text(agent["code_expires_at"])
            return ServiceRefusal("agent_pending", details=details, advice=CODES["agent_pending"])
        code = code if (code := f"agent_{agent['status']}") in CODES else "agent_revoked"
        return ServiceRefusal(code, details={"agent_status": quoted(agent["status"])}, advice=CODES[code])
