"""Trying again, for requests that are harmless to repeat."""

import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

import anyio
import stamina

from pairwarden.errors import NeverSent, PairwardenError, ReplyLost

MAX_RETRY_AFTER_WAIT = 5.0  # a longer Retry-After is handed to the caller instead of being slept through

T = TypeVar("T")

logger = logging.getLogger(__name__)

stamina.instrumentation.set_on_retry_hooks(
    [lambda retry: logger.info("retrying in %.1f s after: %s", retry.wait_for, retry.caused_by)]
)


async def with_retries(attempt: Callable[[], Awaitable[T]]) -> T:
    """Up to three tries with back-off. Only for requests that are harmless to repeat."""
    try:
        return await attempt()  # the first try stays clear of the retry machinery, which is not free
    except PairwardenError as error:
        if not _backoff(error):
            raise
        await anyio.sleep(retry_wait(error) or 0.1)
    try:
        async for retry in stamina.retry_context(_backoff, attempts=2, wait_initial=0.4, wait_jitter=0.2):
            with retry:
                return await attempt()
    except PairwardenError as error:
        error.retried = True
        raise
    raise AssertionError("stamina raises the last error")


def retry_wait(error: BaseException) -> float | None:
    """The seconds that the service asked us to wait (0 if it did not), or None if a retry cannot help."""
    if not isinstance(error, NeverSent | ReplyLost) or error.code == "REPLY_TOO_LARGE" or error.retry == "after_owner":
        return None
    seconds = float(error.details.get("retry_after_seconds", 0))
    return seconds if seconds <= MAX_RETRY_AFTER_WAIT else None


def _backoff(error: BaseException) -> bool | float:
    if not isinstance(error, PairwardenError) or error.retried or (wait := retry_wait(error)) is None:
        return False
    return wait or True
