"""The one retry policy, for work that is harmless to repeat."""

import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

import stamina

from pairwarden.errors import NeverSent, PairwardenError, ReplyLost

MAX_RETRY_AFTER_WAIT = 5.0  # a longer Retry-After is handed to the caller instead of being slept through

T = TypeVar("T")

logger = logging.getLogger(__name__)

stamina.instrumentation.set_on_retry_hooks(
    [lambda retry: logger.info("retrying in %.1f s after: %s", retry.wait_for, retry.caused_by)]
)


def is_transient(error: BaseException) -> bool | float:
    """Whether a retry can help; or the seconds that the service asked us to wait for one."""
    if not isinstance(error, NeverSent | ReplyLost) or error.code == "REPLY_TOO_LARGE" or error.retry == "after_owner":
        return False
    seconds = float(error.details.get("retry_after_seconds", 0))
    return seconds <= MAX_RETRY_AFTER_WAIT and (seconds or True)


def _is_transient_and_new(error: BaseException) -> bool | float:
    return isinstance(error, PairwardenError) and not error.retried and is_transient(error)


async def with_retries(
    attempt: Callable[[], Awaitable[T]],
    *,
    attempts: int = 3,
    on: Callable[[BaseException], bool | float] = _is_transient_and_new,
) -> T:
    """It waits 0.1, 0.4, 1.6, 6.4 and then 8 seconds, with a little jitter, unless `on` names the seconds."""
    retries = stamina.retry_context(
        on, attempts=attempts, timeout=None, wait_initial=0.1, wait_exp_base=4, wait_max=8, wait_jitter=0.1
    )
    try:
        async for retry in retries:
            with retry:
                return await attempt()
    except PairwardenError as error:
        error.retried = True
        raise
    raise AssertionError("stamina raises the last error")
