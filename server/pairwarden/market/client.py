"""Requests to the orchestrator. Reads are retried; a change is sent once, and never while frozen."""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from pairwarden import redaction
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost
from pairwarden.http import Download, Pauses, Reply, path_segment, with_retries
from pairwarden.market.refusals import pause_in, refusal_in
from pairwarden.market.wire import Page, Wire
from pairwarden.text import without_none

READ_SECONDS, WRITE_SECONDS = 30.0, 60.0  # as patient as peaq's SDK
PAGE_SIZE, SMALLEST_PAGE_SIZE = 200, 5
MAX_PAGES = 300

W = TypeVar("W", bound=Wire)


def route(*segments: str) -> str:
    return "/" + "/".join(map(path_segment, segments))


def parse(shape: type[W], value: Any) -> W:
    try:
        return shape.model_validate(value)
    except ValidationError as error:
        field = ".".join(map(str, error.errors()[0]["loc"])) or "body"
        message = f"The market's {shape.__name__} has a missing or malformed {field}."
        raise ReplyLost("UPSTREAM_UNAVAILABLE", message) from None


def item(shape: type[W], body: Any) -> W:
    return parse(shape, body.get("item"))


def readable(shape: type[W], values: list[Any]) -> list[W]:
    """For catalogues, where one seller's malformed entry should not hide everyone else's."""
    found = []
    for value in values:
        try:
            found.append(shape.model_validate(value))
        except ValidationError:
            continue
    return found


async def read_pages(shape: type[W], read: Callable[..., Awaitable[dict[str, Any]]]) -> AsyncIterator[W]:
    """`read` is given the `limit` and the `cursor` of each page."""
    cursor: str | None = None
    seen: set[str | None] = set()
    limit = PAGE_SIZE
    while len(seen) < MAX_PAGES and cursor not in seen:
        try:
            page = parse(Page, await read(limit=limit, cursor=cursor))
        except ReplyLost as error:
            if error.code != "REPLY_TOO_LARGE" or (limit := limit // 5) < SMALLEST_PAGE_SIZE:
                raise
            continue
        seen.add(cursor)
        for entry in readable(shape, page.items):
            yield entry
        if not (cursor := page.next_cursor):
            return
    raise ReplyLost("UPSTREAM_UNAVAILABLE", f"The market's list does not end within {MAX_PAGES} pages.")


class MarketClient:
    def __init__(self, context: AgentContext) -> None:
        self._context = context
        self._last_date: tuple[Reply, float] | None = None
        self._pauses = Pauses(context.clock, pause_in)

    @property
    def url(self) -> str:
        if (url := self._context.settings.market.url) is None:
            raise self._not_set("No market is set: url under [market], or PEAQOS_ORCHESTRATION_URL.")
        return url

    @property
    def clock_skew(self) -> float | None:
        """How far the market's clock was ahead of ours, at its last reply. None if that did not say."""
        if self._last_date is None or (sent_at := self._last_date[0].sent_at) is None:
            return None
        return sent_at - self._last_date[1]

    def choose_machine(self, machine_id: str | None) -> str:
        machines = self._context.settings.market.machines
        if not machines:
            raise self._not_set("No machine is set: machines under [market], or PAIRWARDEN_MACHINE_ID.")
        if machine_id in machines or (machine_id is None and len(machines) == 1):
            return machine_id or machines[0]
        details = {"machines": list(machines[:20])}
        if machine_id is None:
            message, next_step = "machine_id is needed: the owner named several.", "Add one of details.machines."
            raise PairwardenError("INVALID_ARGUMENTS", message, next_step=next_step, details=details)
        raise PairwardenError("MACHINE_NOT_ALLOWED", details=details)

    async def read(self, path: str, *, token: str | None = None, **query: Any) -> dict[str, Any]:
        return await with_retries(lambda: self._send("GET", path, query=without_none(query), token=token))

    def pages(self, shape: type[W], path: str, **query: Any) -> AsyncIterator[W]:
        return read_pages(shape, lambda **paging: self.read(path, **query, **paging))

    async def listen(self, path: str, token: str, last_event_id: str | None, wait: float, **query: Any) -> bytes:
        """What an event stream gives within `wait` seconds."""
        # `prefer` is for a server, or a proxy, that hands over a stream only when it ends.
        asked = {"accept": "text/event-stream", "accept-encoding": "identity", "prefer": f"wait={round(wait)}"}
        headers = self._headers(token) | asked | without_none({"last-event-id": last_event_id})

        async def listen() -> bytes:
            reply = await self._context.http.listening(wait).send(
                "The market",
                "GET",
                self._url_of(path),
                headers=headers,
                query=query,
                timeout=wait + READ_SECONDS,
                pause=self._pauses.at(self.url),
            )
            if not reply.ok:
                raise refusal_in(reply)
            if not reply.headers.get("content-type", "").lower().startswith("text/event-stream"):
                raise reply.unusable()
            return reply.body

        return await with_retries(listen)

    async def write(
        self,
        method: str,
        path: str,
        body: Mapping[str, Any] | None = None,
        *,
        token: str | None = None,
        timeout: float = WRITE_SECONDS,
        despite_freeze: bool = False,
        download: Download | None = None,
    ) -> dict[str, Any]:
        if not despite_freeze:
            await self._context.refuse_if_frozen()
        return await self._send(
            method, path, body=body and without_none(dict(body)), token=token, timeout=timeout, download=download
        )

    def blame_clock(self, error: PairwardenError) -> PairwardenError:
        """Names the clocks in an error about something expired, if they disagree."""
        error.name_clocks("market", self.clock_skew or 0)
        return error

    async def _send(
        self,
        method: str,
        path: str,
        *,
        query: Mapping[str, Any] | None = None,
        body: Any = None,
        token: str | None = None,
        timeout: float = READ_SECONDS,
        download: Download | None = None,
    ) -> dict[str, Any]:
        reply = await self._context.http.send(
            "The market",
            method,
            self._url_of(path),
            headers=self._headers(token),
            query=query,
            body=body,
            timeout=timeout,
            download=download,
            pause=self._pauses.at(self.url),
        )
        self._last_date = (reply, self._context.clock())
        if not reply.ok or (isinstance(reply.json, dict) and isinstance(reply.json.get("error"), dict)):
            raise refusal_in(reply)
        if reply.status == 204:
            return {}
        if not isinstance(reply.json, dict):
            raise reply.unusable()
        return reply.json

    def _not_set(self, message: str) -> PairwardenError:
        if self._context.settings.market.is_off:
            next_step = "Buy from a connection instead: find_services shows what they sell."
            return PairwardenError("NOT_CONFIGURED", "The owner uses no market.", next_step=next_step, retry="never")
        return PairwardenError("NOT_CONFIGURED", message, next_step="Ask the owner to run `pairwarden init`.")

    def _url_of(self, path: str) -> str:
        return f"{self.url}/api/v1{path}"

    def _headers(self, token: str | None) -> dict[str, str]:
        headers = {}
        if api_key := self._context.settings.market.api_key:
            headers["x-api-key"] = api_key.get_secret_value()
        if token is not None:
            headers["x-agent-pairing-token"] = token
            redaction.remember(token)
        return headers
