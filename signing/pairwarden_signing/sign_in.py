"""A sign-in to one site (EIP-4361, and CAIP-122 on Solana). The text is built here, from fields that were checked."""

import re
from dataclasses import dataclass
from urllib.parse import urlsplit

from pairwarden_signing.errors import ChallengeRefused
from pairwarden_signing.vetting import MAX_CHALLENGE_BYTES

_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)", re.ASCII | re.IGNORECASE)
_CHAIN = re.compile(r"eip155:[1-9][0-9]{0,18}|solana:[A-Za-z0-9]{1,44}")
_NONCE = re.compile(r"[A-Za-z0-9_-]{8,512}")
_GRANT = re.compile(r"urn:recap|authori[sz]e the stated", re.IGNORECASE)
_USUAL_PORTS = {"https": 443, "http": 80}


@dataclass(frozen=True, kw_only=True)
class SignIn:
    """`site` is the URL that asked. Raises `ChallengeRefused` unless a signature would be good there alone."""

    site: str
    chain: str  # CAIP-2
    domain: str
    uri: str
    nonce: str
    issued_at: str
    version: str = "1"
    statement: str | None = None
    expiration_time: str | None = None
    not_before: str | None = None
    request_id: str | None = None
    resources: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        optional = (self.statement, self.expiration_time, self.not_before, self.request_id)
        texts = [self.chain, self.domain, self.uri, self.nonce, self.issued_at, self.version, *self.resources]
        texts += [text for text in optional if text is not None]
        if not all(isinstance(text, str) and text.isprintable() for text in texts):
            raise ChallengeRefused("a field of the sign-in is missing, or is not one line of text")
        if sum(len(text.encode()) + 1 for text in texts) > MAX_CHALLENGE_BYTES:
            raise ChallengeRefused(f"the sign-in is longer than {MAX_CHALLENGE_BYTES} bytes")
        if any(map(_GRANT.search, texts)):
            raise ChallengeRefused("the sign-in would grant rights (a ReCap)")
        own, named = _origin(self.site), (f"{urlsplit(self.site).scheme}://{self.domain}", self.uri, *self.resources)
        if own is None or re.search(r"[/?#]", self.domain) or any(_origin(url) != own for url in named):
            raise ChallengeRefused("the sign-in names another site than the one that asked for it")
        times = filter(None, (self.expiration_time, self.not_before))
        is_timed = all(map(_TIME.fullmatch, (self.issued_at, *times)))
        if not (is_timed and self.version == "1" and _CHAIN.fullmatch(self.chain) and _NONCE.fullmatch(self.nonce)):
            raise ChallengeRefused("the sign-in has a malformed version, chain, nonce or time")

    @property
    def is_on_solana(self) -> bool:
        return self.chain.startswith("solana:")

    def text(self, address: str) -> str:
        kind, no_statement = ("Solana", []) if self.is_on_solana else ("Ethereum", [""])
        fields = {
            "URI": self.uri,
            "Version": self.version,
            "Chain ID": self.chain.partition(":")[2],
            "Nonce": self.nonce,
            "Issued At": self.issued_at,
            "Expiration Time": self.expiration_time,
            "Not Before": self.not_before,
            "Request ID": self.request_id,
        }
        lines = [f"{self.domain} wants you to sign in with your {kind} account:", address, ""]
        lines += [self.statement, ""] if self.statement else no_statement
        lines += [f"{label}: {value}" for label, value in fields.items() if value]
        lines += ["Resources:", *(f"- {resource}" for resource in self.resources)] if self.resources else []
        return "\n".join(lines)


def _origin(url: str) -> tuple[str, str, int] | None:
    """None for a URL that two parsers might read differently."""
    try:
        parts = urlsplit(url)
        port = parts.port or _USUAL_PORTS.get(parts.scheme)
    except ValueError:
        return None
    is_plain = parts.hostname and port and "@" not in parts.netloc and not re.search(r"[\\\s]", url)
    return (parts.scheme, str(parts.hostname), int(port or 0)) if is_plain else None
