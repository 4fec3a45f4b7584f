"""The requests of registration and sign-in, as the Node packages and the Python server each want them."""

import re
from abc import ABC, abstractmethod
from datetime import UTC, datetime
from typing import Any

import jwt

from pairwarden import redaction
from pairwarden.connections.credential_store import Kept
from pairwarden.connections.link import Link
from pairwarden.connections.protocols.agentdoor.codes import SIGN_IN_CODES, code_of
from pairwarden.connections.protocols.agentdoor.discovery import Door
from pairwarden.connections.replies import error_fields, failure_in, has_texts, is_number
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply
from pairwarden.text import is_identifier, without_none
from pairwarden_signing import Ed25519Key

DEFAULT_TOKEN_SECONDS = 3600.0

_BEARER = re.compile(r"[!-~]{8,16384}")


class Dialect(ABC):
    def __init__(self, link: Link, door: Door, key: Ed25519Key) -> None:
        self._link = link
        self._door = door
        self._key = key

    @abstractmethod
    async def register(self, scopes: list[str], wallet: str | None) -> Kept:
        """`agent_id`, `scopes` and `secrets`. Nothing may fail between the last reply and the return."""

    @abstractmethod
    async def new_token(self, kept: Kept) -> tuple[str, float]:
        """A token, and the seconds that it lasts."""

    async def _post(self, step: str, body: dict[str, Any]) -> Reply:
        return await self._link.send("POST", self._door.endpoints[step], body=body)

    def _fields(self, step: str, reply: Reply, *needed: str) -> dict[str, Any]:
        if not reply.ok:
            raise self._failure(step, reply)
        fields = reply.json if isinstance(reply.json, dict) else {}
        if not has_texts(fields, *needed):
            raise reply.unusable()
        return fields

    def _failure(self, step: str, reply: Reply) -> PairwardenError:
        error = failure_in(reply, SIGN_IN_CODES, code_of(reply, step))
        if error.code == "invalid_scopes":
            error.details["available_scopes"] = list(self._door.scopes)
        return self._link.blame_clock(error) if "timestamp" in error.code else error


class NodeDialect(Dialect):
    async def register(self, scopes: list[str], wallet: str | None) -> Kept:
        body = {"public_key": self._key.public_key_base64, "scopes_requested": scopes, "x402_wallet": wallet}
        metadata = {"framework": "pairwarden", "name": self._link.agent_name, **self._link.settings.metadata}
        reply = await self._post("register", without_none(body) | {"metadata": metadata})
        if reply.status == 409 and is_identifier(known_id := error_fields(reply).get("agent_id")):
            return {"agent_id": known_id, "secrets": {}}  # the API key is gone for good; tokens still work
        offer = self._fields("register", reply, "agent_id")
        agent_id, challenge = offer["agent_id"], offer.get("challenge")
        if not is_identifier(agent_id) or not isinstance(challenge, dict):
            raise reply.unusable()
        message, nonce = str(challenge.get("message")), str(challenge.get("nonce"))
        signature = await self._link.sign(
            "AgentDoor challenge",
            lambda: self._key.sign_agentdoor_node_challenge(message, agent_id=agent_id, nonce=nonce),
        )
        issued = self._fields("verify", await self._post("verify", {"agent_id": agent_id, "signature": signature}))
        return {
            "agent_id": agent_id,
            "scopes": _names(issued.get("scopes_granted")),
            "x402_wallet": wallet,
            "secrets": without_none({name: _secret(issued.get(name)) for name in ("api_key", "token")}),
        }

    async def new_token(self, kept: Kept) -> tuple[str, float]:
        agent_id, clock = kept["agent_id"], self._link.context.clock
        proof = await self._link.sign(
            "AgentDoor sign-in", lambda: self._key.sign_agentdoor_node_auth(agent_id=agent_id, now=clock())
        )
        redaction.remember(proof.signature)
        body = {"agent_id": agent_id, "timestamp": proof.timestamp, "signature": proof.signature}
        reply = await self._post("auth", body)
        issued = self._fields("auth", reply, "token")
        try:
            expiry = datetime.fromisoformat(str(issued.get("expires_at")))
        except ValueError:
            return _token_in(reply), DEFAULT_TOKEN_SECONDS
        # Both times are the service's, so that the difference holds however far its clock is from ours.
        return _token_in(reply), expiry.replace(tzinfo=expiry.tzinfo or UTC).timestamp() - (reply.sent_at or clock())


class PythonDialect(Dialect):
    async def register(self, scopes: list[str], wallet: str | None) -> Kept:
        body = {"agent_name": self._link.agent_name, "public_key": self._key.public_key_base64, "scopes": scopes}
        offer = self._fields("register", await self._post("register", body), "registration_id", "challenge")
        signature = await self._link.sign(
            "AgentDoor challenge", lambda: self._key.sign_agentdoor_python_challenge(offer["challenge"])
        )
        proof = {"registration_id": offer["registration_id"], "challenge": offer["challenge"], "signature": signature}
        reply = await self._post("verify", proof)
        issued = self._fields("verify", reply, "agent_id", "api_key")
        if (api_key := _secret(issued["api_key"])) is None or not is_identifier(issued["agent_id"]):
            raise reply.unusable()
        return {"agent_id": issued["agent_id"], "scopes": scopes, "secrets": {"api_key": api_key}}

    async def new_token(self, kept: Kept) -> tuple[str, float]:
        clock = self._link.context.clock
        proof = await self._link.sign("AgentDoor sign-in", lambda: self._key.sign_agentdoor_python_auth(now=clock()))
        redaction.remember(proof.signature)
        body = {"agent_id": kept["agent_id"], "api_key": kept["secrets"].get("api_key")}
        reply = await self._post("auth", body | {"timestamp": proof.timestamp, "signature": proof.signature})
        seconds = self._fields("auth", reply, "token").get("expires_in")
        return _token_in(reply), seconds if is_number(seconds) else DEFAULT_TOKEN_SECONDS


def scopes_claimed_by(token: str) -> list[str] | None:
    """After `already_registered`, only the token says what was granted, and only where it is a JWT."""
    try:
        return _names(jwt.decode(token, options={"verify_signature": False}).get("scopes"))
    except (jwt.InvalidTokenError, RecursionError):
        return None


def _names(listed: object) -> list[str] | None:
    return list(filter(is_identifier, listed)) if isinstance(listed, list) else None


def _secret(value: object) -> str | None:
    """Only what can stand in a header."""
    return value if isinstance(value, str) and _BEARER.fullmatch(value) else None


def _token_in(reply: Reply) -> str:
    if (token := _secret(reply.json["token"])) is None:
        raise reply.unusable()
    return token
