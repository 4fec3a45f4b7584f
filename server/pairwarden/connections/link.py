"""An adapter's only way out: requests to the connection's own origin, and a sealed place for credentials."""

import json
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar
from urllib.parse import urljoin, urlsplit

import anyio
from sqlalchemy import delete, func, select

from pairwarden import redaction
from pairwarden.connections.replies import CHECK_CLOCK, before_the_call, failure_in, refusal
from pairwarden.context import AgentContext
from pairwarden.errors import NOTABLE_SKEW_SECONDS, PairwardenError
from pairwarden.http import READ_SECONDS, Download, Reply, with_retries
from pairwarden.payments.x402 import Authorization
from pairwarden.settings.connections import Connection
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.store import audit
from pairwarden.store.schema import credentials
from pairwarden.store.transaction import Transaction
from pairwarden.text import fingerprint, quoted
from pairwarden_signing import Ed25519Key

KEPT_IN_MEMORY_SECONDS = 1.0

Kept = dict[str, Any]
Renew = Callable[[Kept], Awaitable[Kept]]
T = TypeVar("T")

_NAME = re.compile(r"(`pairwarden connections \w+) NAME")


@dataclass
class _Renewal:
    ended: anyio.Event = field(default_factory=anyio.Event)
    outcome: Kept | PairwardenError = field(default_factory=lambda: PairwardenError("INTERNAL_ERROR"))
    is_new: bool = False  # as opposed to found in the store


class Link:
    def __init__(self, context: AgentContext, name: str, settings: Connection) -> None:
        self.context = context
        self.name = name
        self.settings = settings
        self._origin = _origin(settings.url)
        # Pointing the name at another service must not hand that service the old one's credentials.
        self._place = f"{name}:{fingerprint(settings.protocol, settings.url)[:16]}"
        self._kept: tuple[Kept, float] | None = None  # and when it was read
        self._renewal: _Renewal | None = None
        self._mount = ""  # the path below which discovery was found
        self._dated: tuple[Mapping[str, str], float] = ({}, 0)  # the latest reply's headers, and our time then

    @property
    def agent_name(self) -> str:
        """What the service's people see."""
        return self.settings.agent_name or f"Pairwarden agent ({self.context.name})"

    def own_url(self, endpoint: object) -> str:
        """An endpoint that the service named, as a whole URL. Refuses one at any other origin."""
        if (
            isinstance(endpoint, str)
            and endpoint.startswith("/")
            and not endpoint.startswith(("//", f"{self._mount}/"))
        ):
            endpoint = self._mount + endpoint  # a mounted app does not know its own prefix
        try:
            url = urljoin(f"{self.settings.url}/", endpoint) if isinstance(endpoint, str) else ""
        except ValueError:
            url = ""
        return self._at_our_origin(url)

    def is_ours(self, url: object) -> bool:
        return isinstance(url, str) and _origin(url) == self._origin

    async def send(
        self,
        method: str,
        url: str,
        *,
        headers: Mapping[str, str] | None = None,
        query: Mapping[str, Any] | None = None,
        body: Any = None,
        timeout: float = READ_SECONDS,
        download: Download | None = None,
    ) -> Reply:
        """One attempt. Anything but a GET counts as a write, and is refused while frozen."""
        if method != "GET":
            await self.context.refuse_if_frozen()
        reply = await self.context.http.send(
            f"The service {self.name}",
            method,
            self._at_our_origin(url),
            headers=headers,
            query=query,
            body=body,
            timeout=timeout,
            download=download,
        )
        self._dated = (reply.headers, self.context.clock())
        return reply

    def may_download_from(self, url: str) -> bool:
        return _origin(url) in map(_origin, self.settings.download_origins)

    async def download_elsewhere(self, url: str, timeout: float, download: Download | None) -> Reply:
        """From another origin that the owner listed. It takes no headers, so no credential can go along."""
        if not self.may_download_from(url):
            raise refusal("FOREIGN_ENDPOINT", details={"endpoint": quoted(url, 200)})
        host = f"The download host of {self.name}"
        return await self.context.http.send(host, "GET", url, timeout=timeout, download=download)

    async def fetch(self, url: str, **query: Any) -> Reply:
        """A public document, with retries."""

        async def attempt() -> Reply:
            reply = await self.send("GET", url, query=query)
            if reply.status == 429 or reply.status >= 500:
                raise failure_in(reply, {})
            return reply

        return await with_retries(attempt)

    async def well_known(self, name: str) -> dict[str, Any]:
        """A discovery document, from below the connection's URL or else from its origin."""
        await self.kept()  # so that an echo of a stored secret is redacted in this process too
        for mount in dict.fromkeys([urlsplit(self.settings.url).path, ""]):
            reply = await self.fetch(urljoin(self.settings.url, f"{mount}/.well-known/{name}"))
            if reply.ok and isinstance(reply.json, dict):
                self._mount = mount
                return reply.json
        raise refusal("WRONG_PROTOCOL", f"{self.name} serves no /.well-known/{name}.")

    async def key(self, role: str = "") -> Ed25519Key:
        """Not every protocol names the service in what is signed, so no key is shown to two hosts."""
        return await self.context.keys.ed25519(self._purpose(role))

    async def new_key(self, role: str = "") -> Ed25519Key:
        """A new identity at the service. The earlier key stays in the store."""
        await self.context.keys.add(self._purpose(role), Ed25519Key.generate(), "generated")
        return await self.key(role)

    async def sign(self, what: str, sign: Callable[[], T]) -> T:
        return await self.context.sign(what, self.name, sign)

    def blame_clock(self, error: PairwardenError, tolerated: float = NOTABLE_SKEW_SECONDS) -> PairwardenError:
        """Names the clocks in the refusal of something dated, if they disagree."""
        headers, our_time = self._dated
        their_time = Reply(self.name, 200, headers, b"").sent_at
        if their_time is not None and error.name_clocks("service", their_time - our_time, tolerated):
            error.next_step = CHECK_CLOCK
        return error

    def spelled(self, advice: str) -> str:
        """With this connection in the place of NAME in an owner's command."""
        agent = "" if self.context.name == DEFAULT_AGENT else f" --agent {self.context.name}"
        return _NAME.sub(lambda command: f"{command[1]} {self.name}{agent}", advice)

    def named_in(self, error: PairwardenError) -> PairwardenError:
        error.next_step = self.spelled(error.next_step)
        return error

    async def kept(self) -> Kept:
        """What `keep` last stored. It may lag a second behind another process; under `renewing` it does not."""
        if self._kept is None or anyio.current_time() - self._kept[1] > KEPT_IN_MEMORY_SECONDS:
            return await self._load()
        return _remembered(self._kept[0])

    async def current(self, is_usable: Callable[[Kept], bool], renew: Renew, refused: Kept | None = None) -> Kept:
        """What is kept, after `renew` if it is not usable or is what the service has just `refused`.

        All waiting calls share one renewal and its failure. It runs in a task of its own, so that a
        cancelled call cannot drop a secret that is sent only once.
        """

        def will_do(kept: Kept) -> bool:
            return kept != refused and is_usable(kept)

        kept = await self.kept()
        while not will_do(kept):
            renewal = self._renewal or self._start_renewal(will_do, renew)
            await renewal.ended.wait()
            if isinstance(renewal.outcome, PairwardenError):
                raise _copy_of(renewal.outcome)
            kept = renewal.outcome
            if renewal.is_new:
                break
        return kept

    @asynccontextmanager
    async def renewing(self) -> AsyncIterator[Kept]:
        """One registration or renewal at a time, across calls and processes."""
        async with self.context.leases.hold(self._lease):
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
        self._kept = (kept, anyio.current_time())
        return kept

    async def forget(self) -> None:
        """Drops what was kept under this name, for this service and for any that the name pointed to before."""
        prefix = func.substr(credentials.c.name, 1, len(self.name) + 1)

        def drop(tx: Transaction) -> None:
            tx.run(delete(credentials).where(credentials.c.agent == self.context.name, prefix == f"{self.name}:"))
            audit.record(tx, self.context.name, "connection.forgotten", self.name)

        async with self.context.leases.hold(self._lease):
            await self.context.store.write(drop)
        self._kept = None

    def _start_renewal(self, will_do: Callable[[Kept], bool], renew: Renew) -> _Renewal:
        renewal = self._renewal = _Renewal()

        async def run() -> None:
            try:
                with before_the_call():
                    async with self.renewing() as kept:
                        renewal.is_new = not will_do(kept)
                        renewal.outcome = await renew(kept) if renewal.is_new else kept
            except PairwardenError as error:
                renewal.outcome = self.named_in(error)
            finally:
                self._renewal = None
                renewal.ended.set()

        self.context.in_background(run)
        return renewal

    def _purpose(self, role: str) -> str:
        return f"connection:{self.name}@{self._origin[1]}{role and f':{role}'}"

    @property
    def _lease(self) -> str:
        return f"connection:{self.context.name}:{self._place}"

    @property
    def _label(self) -> str:
        return f"credentials of {self.context.name} for {self._place}"

    async def _load(self) -> Kept:
        ours = (credentials.c.agent == self.context.name, credentials.c.name == self._place)
        sealed = await self.context.store.read(lambda tx: tx.run(select(credentials.c.sealed).where(*ours)).scalar())
        kept: Kept = json.loads((await self.context.vault.open()).unseal(self._label, sealed)) if sealed else {}
        self._kept = (kept, anyio.current_time())
        return _remembered(kept)

    def _at_our_origin(self, url: str) -> str:
        if not self.is_ours(url):
            raise refusal("FOREIGN_ENDPOINT", details={"endpoint": quoted(url, 200)})
        return url


def headers_with(bearer: str, payment: Authorization | None = None) -> dict[str, str]:
    return {"authorization": f"Bearer {bearer}"} | payment_header(payment)


def payment_header(payment: Authorization | None) -> dict[str, str]:
    return {payment.header_name: payment.header} if payment else {}


def _copy_of(error: PairwardenError) -> PairwardenError:
    """Each caller gets its own, since those above add to an error."""
    twin = type(error).__new__(type(error), *error.args)
    vars(twin).update(vars(error), details=dict(error.details))
    return twin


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
