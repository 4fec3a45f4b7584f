"""Going on with a download that breaks, where the server says that it serves ranges of the very same bytes."""

import re
from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import suppress
from typing import cast

import anyio
import httpx

from pairwarden.http.network import Transport

MAX_RESUMES = 50
PAUSES = (0.1, 1.0, 4.0)  # between tries that bring nothing
STALL_SECONDS = 30.0

_CONTENT_RANGE = re.compile(r"bytes ([0-9]{1,20})-([0-9]{1,20})/([0-9]{1,20})")
_BREAKS = (httpx.RequestError, OSError)


def can_resume(request: httpx.Request, response: httpx.Response) -> bool:
    is_ranged = response.headers.get("accept-ranges", "").strip().lower() == "bytes"
    return request.method == "GET" and response.status_code == 200 and is_ranged and bool(_version(response.headers))


async def resuming(transport: Transport, request: httpx.Request, first: httpx.Response) -> AsyncGenerator[bytes]:
    """The body of `first`, to its end. Raises if the rest cannot be had."""
    response, received, idle_tries = first, 0, 0
    for resumes_left in range(MAX_RESUMES, -1, -1):
        before, chunks = received, aiter(cast(httpx.AsyncByteStream, response.stream))
        try:
            while (chunk := await _next_in_time(chunks)) is not None:
                received += len(chunk)
                yield chunk
            if response is first or received >= _range_of(response)[1]:
                return
            raise httpx.ReadError("the range ends early")
        except _BREAKS:
            idle_tries, rest = 0 if received > before else idle_tries, None
            while rest is None and resumes_left and idle_tries < len(PAUSES):
                await anyio.sleep(PAUSES[idle_tries])
                idle_tries += 1
                with suppress(*_BREAKS), anyio.fail_after(STALL_SECONDS):
                    rest = await transport.handle_async_request(_asking_for_rest(request, first, received))
            if rest is None:
                raise httpx.ReadError("the rest cannot be had") from None
            if not _goes_on(rest, first, received):
                await rest.aclose()
                raise httpx.ReadError("the rest is not served") from None
        finally:
            await response.aclose()
        response = rest


async def _next_in_time(chunks: AsyncIterator[bytes]) -> bytes | None:
    with anyio.fail_after(STALL_SECONDS):
        return await anext(chunks, None)


def _asking_for_rest(request: httpx.Request, first: httpx.Response, start: int) -> httpx.Request:
    headers = {**request.headers, "range": f"bytes={start}-", "if-range": _version(first.headers)}
    return httpx.Request("GET", request.url, headers=headers, extensions=request.extensions)


def _goes_on(rest: httpx.Response, first: httpx.Response, start: int) -> bool:
    """Some servers ignore `If-Range`, so the version is compared here too."""
    is_same = _version(rest.headers) in ("", _version(first.headers))
    is_same &= rest.headers.get("content-encoding") == first.headers.get("content-encoding")
    begins, total = _range_of(rest)
    is_same &= first.headers.get("content-length", str(total)) == str(total)
    return rest.status_code == 206 and begins == start and is_same


def _range_of(response: httpx.Response) -> tuple[int, int]:
    """Where it begins, and the size of the whole."""
    found = _CONTENT_RANGE.fullmatch(response.headers.get("content-range", ""))
    return (int(found[1]), int(found[3])) if found else (-1, 0)


def _version(headers: Mapping[str, str]) -> str:
    """A weak tag may stay the same while the bytes change."""
    tag = headers.get("etag", "")
    version = tag if tag.startswith('"') else headers.get("last-modified", "")
    return version if version.isascii() else ""
