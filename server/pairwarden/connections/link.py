"""An adapter's only way out: requests to the connection's own origin, and a sealed place for credentials."""

import json
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urljoin, urlsplit

from sqlalchemy import select

from pairwarden import redaction
from pairwarden.connections.replies import refusal
from pairwarden.context import AgentContext
from pairwarden.http import READ_SECONDS, Reply, with_retries
from pairwarden.settings.connections import Connection
from pairwarden.store import audit
from pairwarden.store.schema import credentials
from pairwarden.store.transaction import Transaction
from pairwarden.text import fingerprint, quoted
from pairwarden_signing import Ed25519Key

Kept = dict[str, Any]


class Link:
    def __init__(self, context: AgentContext, name: str, settings: Connection) -> None:
        self.context = context
        self.name = name
        self.settings = settings
        self._origin = _origin(settings.url)
        # Pointing the name at another service must not hand that service the old one's credentials.
        self._place = f"{name}:{fingerprint(settings.protocol, settings.url)[:16]}"
        self._kept: Kept | None = None

    def own_url(self, endpoint: object) -> str:
        """An endpoint that the service named, as a whole URL. Refuses one at any other origin."""
        try:
            url = urljoin(f"{self.settings.url}/", endpoint) if isinstance(endpoint, str) else ""
        except ValueError:
            url = ""
        return self._at_our_origin(url)

    async def send(
        self,
        method: str,
        url: str,
        *,
        headers: Mapping[str, str] | None = None,
        query: Mapping[str, Any] | None = None,
        body: Any = None,
        timeout: float = READ_SECONDS,
    ) -> Reply:
        """One attempt. Anything but a GET counts as a write, and is refused while frozen."""
        if method != "GET":
            await self.context.refuse_if_frozen()
        return await self.context.http.send(
            f"The service {self.name}",
            method,
            self._at_our_origin(url),
            headers=headers,
            query=query,
            body=body,
            timeout=timeout,
        )

    async def fetch(self, url: str, **query: Any) -> Reply:
        """A public document, with retries."""

        async def attempt() -> Reply:
            reply = await self.send("GET", url, query=query)
            if reply.status == 429 or reply.status >= 500:
                raise reply.rate_limited() if reply.status == 429 else reply.unusable()
            return reply

        return await with_retries(attempt)

    async def well_known(self, name: str) -> dict[str, Any]:
        """A discovery document, from below the connection's URL or else from its origin."""
        for url in dict.fromkeys([f"{self.settings.url}/.well-known/{name}", self.own_url(f"/.well-known/{name}")]):
            reply = await self.fetch(url)
            if reply.ok and isinstance(reply.json, dict):
                return reply.json
        raise refusal("WRONG_PROTOCOL", f"{self.name} serves no /.well-known/{name}.")

    async def key(self, role: str = "") -> Ed25519Key:
        """Not every protocol names the service in what is signed, so no key is shown to two hosts."""
        return await self.context.keys.ed25519(f"connection:{self.name}@{self._origin[1]}{role and f':{role}'}")

    async def kept(self) -> Kept:
        """What `keep` last stored. It may lag behind another process; under `renewing` it does not."""
        if self._kept is None:
            return await self._load()
        return _remembered(self._kept)

    @asynccontextmanager
    async def renewing(self) -> AsyncIterator[Kept]:
        """One registration or renewal at a time, across calls and processes."""
        async with self.context.leases.hold(f"connection:{self.context.name}:{self._place}"):
            yield await self._load()

    async def keep(self, kept: Kept, event: str | None = None) -> Kept:
        """Stores it durably and sealed. Put secrets under `kept["secrets"]`, and they are redacted everywhere."""
        agent = self.context.name
        sealed = (await self.context.vault.open()).seal(self._label, json.dumps(_remembered(kept)).encode())

        def save(tx: Transaction) -> None:
            tx.upsert(credentials, [{"agent": agent, "name": self._place, "sealed": sealed, "updated_at": tx.now}])
            if event is not None:
                audit.record(tx, agent, event, self.name)

        await self.context.store.write(save)
        self._kept = kept
        return kept

    @property
    def _label(self) -> str:
        return f"credentials of {self.context.name} for {self._place}"

    async def _load(self) -> Kept:
        ours = (credentials.c.agent == self.context.name, credentials.c.name == self._place)
        sealed = await self.context.store.read(lambda tx: tx.run(select(credentials.c.sealed).where(*ours)).scalar())
        kept: Kept = json.loads((await self.context.vault.open()).unseal(self._label, sealed)) if sealed else {}
        self._kept = kept
        return _remembered(kept)

    def _at_our_origin(self, url: str) -> str:
        if _origin(url) != self._origin:
            raise refusal("FOREIGN_ENDPOINT", details={"endpoint": quoted(url, 200)})
        return url


def _remembered(kept: Kept) -> Kept:
    for secret in kept.get("secrets", {}).values():
        redaction.remember(secret)
    return kept


def _origin(url: str) -> tuple[object, ...]:
    """Empty for a URL that two parsers might read differently."""
    if "\\" in url or " " in url or not url.isprintable():
        return ()
    try:
        parts = urlsplit(url)
        port = parts.port or {"https": 443, "http": 80}.get(parts.scheme)
    except ValueError:
        return ()
    return (parts.scheme, parts.hostname, port, parts.username, parts.password)
