"""An Ed25519 identity for AgentDoor, agents-chain and the Agent Auth Protocol.

Every `now` is Unix seconds. AgentDoor's messages do not name the service, so use one key per service.
"""

import base64
import hashlib
import json
import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from pairwarden_signing.errors import InvalidKey, InvalidMessage
from pairwarden_signing.vetting import vet_agentdoor_random_challenge, vet_agentdoor_registration

TOKEN_LIFETIME_SECONDS = 60
# The one real Agent Auth server refuses a token issued even a moment ahead of its own clock.
AGENT_AUTH_BACKDATE_SECONDS = 5


@dataclass(frozen=True)
class AgentDoorAuth:
    """The two fields of an AgentDoor login. They work again for five minutes, so the signature is masked."""

    timestamp: str
    signature: str = field(repr=False)


class Ed25519Key:
    def __init__(self, seed: bytes) -> None:
        if len(seed) != 32:
            raise InvalidKey(f"an Ed25519 seed is 32 bytes long, and this one has {len(seed)}")
        self._key = Ed25519PrivateKey.from_private_bytes(seed)
        self._public_key = self._key.public_key().public_bytes_raw()

    @classmethod
    def generate(cls) -> Self:
        return cls(secrets.token_bytes(32))

    def export_secret(self) -> bytes:
        return self._key.private_bytes_raw()

    @property
    def public_key_base64(self) -> str:
        """The raw public key in standard, padded base64, as AgentDoor wants it."""
        return base64.b64encode(self._public_key).decode()

    @property
    def public_jwk(self) -> dict[str, str]:
        return {"crv": "Ed25519", "kty": "OKP", "x": _base64url(self._public_key)}

    @property
    def thumbprint(self) -> str:
        """The RFC 7638 thumbprint of the public key."""
        members = json.dumps(self.public_jwk, sort_keys=True, separators=(",", ":"))
        return _base64url(hashlib.sha256(members.encode()).digest())

    def sign_agentdoor_node_challenge(self, message: str, *, agent_id: str, nonce: str) -> str:
        """Answer a Node server's registration challenge. Raises `ChallengeRefused` for any other text."""
        vet_agentdoor_registration(message, agent_id, nonce)
        return self._sign_text(message)

    def sign_agentdoor_node_auth(self, *, agent_id: str, now: float) -> AgentDoorAuth:
        if not re.fullmatch(r"[\w-]{1,256}", agent_id, re.ASCII):
            raise InvalidMessage("agent_id must be 1 to 256 letters, digits, hyphens or underscores")
        timestamp = datetime.fromtimestamp(now, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        return AgentDoorAuth(timestamp, self._sign_text(f"agentdoor:auth:{agent_id}:{timestamp}"))

    def sign_agentdoor_python_challenge(self, challenge: str) -> str:
        """Answer a Python server's registration challenge. Raises `ChallengeRefused` unless it is a token."""
        vet_agentdoor_random_challenge(challenge)
        return self._sign_text(challenge)

    def sign_agentdoor_python_auth(self, *, now: float) -> AgentDoorAuth:
        timestamp = str(int(now))
        return AgentDoorAuth(timestamp, self._sign_text(timestamp))

    def sign_agents_chain_jwt(
        self, *, capability: str, host_thumbprint: str, now: float, agent_id: str | None = None
    ) -> str:
        """A single-use `agent+jwt` for one call. The agent id defaults to the key's thumbprint."""
        claims = {
            "iss": self.thumbprint,
            "sub": agent_id or self.thumbprint,
            "aud": capability,
            "hostThumbprint": host_thumbprint,
        }
        return self._single_use_jwt("agent+jwt", claims, now)

    def sign_agent_auth_host_jwt(
        self, *, issuer: str, now: float, agent_public_jwk: Mapping[str, str] | None = None
    ) -> str:
        """A single-use `host+jwt`, signed by the host key. Give the agent's public JWK when registering."""
        claims: dict[str, object] = {
            "iss": self.thumbprint,
            "aud": issuer,
            # Without this `kid`, the server cannot find the host by its thumbprint afterwards.
            "host_public_key": {**self.public_jwk, "kid": self.thumbprint},
        }
        if agent_public_jwk is not None:
            if "d" in agent_public_jwk:
                raise InvalidMessage("agent_public_jwk holds a private key")
            claims["agent_public_key"] = dict(agent_public_jwk)
        return self._single_use_jwt("host+jwt", claims, now - AGENT_AUTH_BACKDATE_SECONDS)

    def sign_agent_auth_agent_jwt(
        self, *, host_id: str, agent_id: str, audience: str, now: float, capabilities: Sequence[str] = ()
    ) -> str:
        """A single-use `agent+jwt`, signed by the agent key. Both ids come from the registration reply."""
        claims: dict[str, object] = {"iss": host_id, "sub": agent_id, "aud": audience}
        if capabilities:
            claims["capabilities"] = list(capabilities)
        return self._single_use_jwt("agent+jwt", claims, now - AGENT_AUTH_BACKDATE_SECONDS)

    def __repr__(self) -> str:
        return f"Ed25519Key({self.thumbprint}, secret=***)"

    def _sign_text(self, text: str) -> str:
        return base64.b64encode(self._key.sign(text.encode())).decode()

    def _single_use_jwt(self, kind: str, claims: Mapping[str, object], issued_at: float) -> str:
        validity = {"iat": int(issued_at), "exp": int(issued_at) + TOKEN_LIFETIME_SECONDS}
        return self._sign_jwt({"typ": kind}, {**claims, **validity, "jti": secrets.token_urlsafe(16)})

    def _sign_jwt(self, header: dict[str, str], claims: dict[str, object]) -> str:
        import jwt  # brings in every algorithm and an HTTP client, which only these protocols pay for

        return jwt.encode(claims, self._key, algorithm="EdDSA", headers=header)


def _base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()
