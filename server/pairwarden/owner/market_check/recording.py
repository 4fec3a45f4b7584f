"""The exchanges with the market, as a bug report can have them."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlsplit

import anyio

from pairwarden import redaction
from pairwarden.errors import PairwardenError
from pairwarden.http import Http, Reply
from pairwarden.text import quoted

MAX_ITEMS = 50  # of one list
MAX_TEXT_CHARS = 2000  # of a reply that is not JSON

_SECRET_KEY = re.compile(r"pairing_?token|token_?last_?four|signature|credentials|api_?key|secret|password", re.I)
_ANYONES_SECRET = re.compile(r"eyJ[\w-]+\.[\w-]+\.[\w-]*|0x[0-9a-fA-F]{130}")  # a JWT, or a signature
_OUR_KEYS = ("item", "items", "order", "execution")


class Recording(Http):
    def __init__(self, http: Http) -> None:
        self._http = http
        self._exchanges: list[dict[str, Any]] = []

    async def send(self, service: str, method: str, url: str, **options: Any) -> Reply:
        request = {"method": method, "path": "/" + urlsplit(url).path.partition("/api/v1/")[2]}
        request |= {"headers": ", ".join(sorted(options.get("headers") or ()))}
        exchange: dict[str, Any] = {"request": request | {name: options.get(name) for name in ("query", "body")}}
        self._exchanges.append(exchange)
        started = anyio.current_time()
        try:
            reply = await self._http.send(service, method, url, **options)
        except PairwardenError as error:
            exchange["failure"] = error.message
            raise
        finally:
            exchange["seconds"] = round(anyio.current_time() - started, 3)
        text = quoted(reply.body.decode(errors="replace"), MAX_TEXT_CHARS) if reply.json is None else None
        exchange["reply"] = {"status": reply.status, "body": reply.json if text is None else text}
        return reply

    def without_secrets(self) -> list[dict[str, Any]]:
        """A header's value is never kept."""
        return list(redaction.scrub_json(_blanked(self._exchanges)))

    def field_names(self) -> Iterator[str]:
        """Those of the market's own objects. A seller's are spelled as the seller likes."""
        for exchange in self._exchanges:
            body = exchange.get("reply", {}).get("body")
            for value in map(body.get, _OUR_KEYS) if isinstance(body, dict) else ():
                for each in value if isinstance(value, list) else [value]:
                    yield from each if isinstance(each, dict) else ()


def _blanked(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: redaction.REDACTED if _SECRET_KEY.search(key) else _blanked(each) for key, each in _cut(value)}
    if isinstance(value, list | tuple):
        return [_blanked(each) for each in value]
    return _ANYONES_SECRET.sub(redaction.REDACTED, value) if isinstance(value, str) else value


def _cut(fields: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in fields.items():
        is_long = key == "items" and isinstance(value, list) and len(value) > MAX_ITEMS
        yield key, [*value[:MAX_ITEMS], f"and {len(value) - MAX_ITEMS} more"] if is_long else value
