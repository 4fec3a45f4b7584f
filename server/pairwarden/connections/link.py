"""An adapter's only way out: requests to the connection's own origin, and a sealed place for credentials."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar
from urllib.parse import urljoin, urlsplit

from pairwarden.connections.credential_store import CredentialStore
from pairwarden.connections.replies import CHECK_CLOCK, failure_in, refusal, wait_in
from pairwarden.context import AgentContext
from pairwarden.errors import NOTABLE_SKEW_SECONDS, PairwardenError
from pairwarden.http import READ_SECONDS, Download, Pauses, Reply, with_retries
from pairwarden.payments.method import PaymentHeader
from pairwarden.settings.connections import Connection
from pairwarden.text import quoted
from pairwarden_signing import Ed25519Key

T = TypeVar("T")


class Link(CredentialStore):
    def __init__(self, context: AgentContext, name: str, settings: Connection) -> None:
        super().__init__(context, name, settings)
        self._origin = _origin(settings.url)
        self._mount = ""  # the path below which discovery was found
        self._dated: tuple[Mapping[str, str], float] = ({}, 0)  # the latest reply's headers, and our time then
        self._service = f"The service {name}"
        self._pauses = Pauses(context.clock, wait_in)
        self._pause = self._pauses.at(settings.url)

    @property
    def agent_name(self) -> str:
        """What the service's people see."""
        return self.settings.agent_name or f"Pairwarden agent ({self.context.name})"

    @property
    def api_key(self) -> dict[str, str]:
        """Its header, if the owner has given one."""
        if self.settings.api_key is None:
            return {}
        name, key = self.settings.api_key_header, self.settings.api_key.get_secret_value()
        return {name: f"Bearer {key}" if name.lower() == "authorization" and " " not in key else key}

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
        """One attempt. Anything but a GET may change something, and is refused while frozen."""
        if method != "GET":
            await self.context.refuse_if_frozen()
        reply = await self.context.http.send(
            self._service,
            method,
            self._at_our_origin(url),
            headers=headers,
            query=query,
            body=body,
            timeout=timeout,
            download=download,
            pause=self._pause,
        )
        self._dated = (reply.headers, self.context.clock())
        return reply

    def refuse_if_paused(self) -> None:
        """As `send` does by itself. For a step that would be wasted on a request that cannot go out."""
        self._pause.refuse_if_on(self._service)

    def may_download_from(self, url: str) -> bool:
        return _origin(url) in map(_origin, self.settings.download_origins)

    async def download_elsewhere(self, url: str, timeout: float, download: Download | None) -> Reply:
        """From another origin that the owner listed. It takes no headers, so no credential can go along."""
        if not self.may_download_from(url):
            raise refusal("FOREIGN_ENDPOINT", details={"endpoint": quoted(url, 200)})
        host, pause = f"The download host of {self.name}", self._pauses.at(str(_origin(url)))
        return await self.context.http.send(host, "GET", url, timeout=timeout, download=download, pause=pause)

    async def fetch(self, url: str, **query: Any) -> Reply:
        """A public document, with retries."""

        async def attempt() -> Reply:
            reply = await self.send("GET", url, headers=self.api_key, query=query)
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

    def _purpose(self, role: str) -> str:
        return f"connection:{self.name}@{self._origin[1]}{role and f':{role}'}"

    def _at_our_origin(self, url: str) -> str:
        if not self.is_ours(url):
            raise refusal("FOREIGN_ENDPOINT", details={"endpoint": quoted(url, 200)})
        return url


def headers_with(bearer: str, payment: PaymentHeader | None = None) -> dict[str, str]:
    return {"authorization": f"Bearer {bearer}"} | payment_header(payment)


def payment_header(payment: PaymentHeader | None) -> dict[str, str]:
    return {payment.name: payment.value} if payment else {}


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
