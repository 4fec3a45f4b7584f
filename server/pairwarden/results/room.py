"""Free disk space: nothing is paid without room for its result, and no result takes the room that the records need."""

import errno
import logging
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from pairwarden import notifications
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.files import free_bytes
from pairwarden.settings.results import MIB
from pairwarden.store.transaction import Store

RECORDS_BYTES = 8 * MIB
MOST_ROOM_ASKED = 1024 * MIB  # a far higher `max_bytes` means "no limit", and no disk would be large enough
ROOM_WAIT_SECONDS = 24 * 3600
ROOM_POLL_SECONDS = 2

logger = logging.getLogger(__name__)


def shortage(context: AgentContext) -> PairwardenError | None:
    """A result's size is known only once it is paid for, so there must be room for the largest."""
    folder = _folder(context.store)
    needed = min(context.settings.results.max_bytes, MOST_ROOM_ASKED) + RECORDS_BYTES
    with suppress(OSError):  # some network drives do not say
        if (free := free_bytes(folder)) < needed:
            return PairwardenError(
                "RESULTS_FULL",
                f"The disk of {folder} has {free // MIB} MiB free, and a result may need {-(-needed // MIB)} MiB. "
                "Nothing is paid until there is room.",
                next_step="Ask the owner to free some disk space, or to lower max_bytes under [results] in "
                "config.toml.",
                details={"free_bytes": free, "needed_bytes": needed},
            )
    return None


def require_room(store: Store, size: int) -> None:
    """Raises what a full disk would, while the records can still be written."""
    try:
        free = free_bytes(_folder(store))
    except OSError:
        return
    if free - size < RECORDS_BYTES:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def is_lack_of_room(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


async def tell_the_owner(context: AgentContext) -> None:
    body = "A paid result waits for disk space. Free some, and keep Pairwarden running until the result is stored."
    logger.warning("a paid result waits for room on the disk of %s", _folder(context.store))
    with suppress(StoreUnavailable):
        notice = notifications.Notice("disk", "The disk is full", body, seconds=3600)
        await context.store.write(lambda tx: notifications.post(tx, context.settings, notice), durable=False)
        context.send_notifications()


def _folder(store: Store) -> Path:
    """On its way into PostgreSQL, a result is a temporary file."""
    return store.folder or Path(tempfile.gettempdir())
