"""AgentPMT's signed request text. We build it from fields, and never sign the server's version."""

import re
from dataclasses import dataclass, field
from typing import Self

from pairwarden_signing.canonical import payload_hash
from pairwarden_signing.errors import InvalidMessage

MAX_FIELD_LENGTH = 1024


@dataclass(frozen=True, kw_only=True)
class AgentPmtRequest:
    """One call, in the action form (`action`, `product`) or the path form (`path`).

    An empty `payload_hash` means "no payload", which differs from the hash of `{}`.
    """

    session_nonce: str = field(repr=False)
    request_id: str
    action: str | None = None
    product: str | None = None
    path: str | None = None
    payload_hash: str = ""

    def __post_init__(self) -> None:
        if (self.action is None) == (self.path is None) or (self.path and self.product):
            raise InvalidMessage("give either an action, with its product if it has one, or a path")
        for name in ("session_nonce", "request_id", "action", "product", "path"):
            text = getattr(self, name)
            # A line break in a field would let its author write the lines that follow.
            if text is not None and not (0 < len(text) <= MAX_FIELD_LENGTH and text.isprintable()):
                raise InvalidMessage(f"{name} must be one line of 1 to {MAX_FIELD_LENGTH} characters")
        if not re.fullmatch(r"(?:[0-9a-f]{64})?", self.payload_hash):
            raise InvalidMessage("payload_hash must be empty or 64 lowercase hexadecimal digits")

    @classmethod
    def for_action(
        cls,
        *,
        session_nonce: str,
        request_id: str,
        action: str,
        product: str | None = None,
        payload: object = None,
    ) -> Self:
        """The action form. Send `normalise_json(payload)`, which is what gets hashed."""
        digest = "" if payload is None else payload_hash(payload)
        return cls(
            session_nonce=session_nonce,
            request_id=request_id,
            action=action,
            product=product,
            payload_hash=digest,
        )

    @classmethod
    def for_path(cls, *, session_nonce: str, request_id: str, path: str, payload: object) -> Self:
        """The path form. `path` starts at `/external`, without the `/api` that the URL has."""
        digest = payload_hash(payload)
        return cls(session_nonce=session_nonce, request_id=request_id, path=path, payload_hash=digest)

    def message(self, wallet: str) -> str:
        """The seven lines to sign. They hold the session nonce, so keep them out of logs."""
        if self.path is None:
            target = [f"action:{self.action}", f"product:{self.product or '-'}"]
        else:
            target = ["method:POST", f"path:{self.path}"]
        caller = [f"wallet:{wallet.lower()}", f"session:{self.session_nonce}", f"request:{self.request_id}"]
        return "\n".join(["agentpmt-external", *caller, *target, f"payload:{self.payload_hash}"])
