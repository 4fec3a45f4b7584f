"""Telling the owner. `post` stores a notice with the change that it is about, and the `Dispatcher` delivers it."""

from pairwarden.notifications.notice import Notice, as_plain_text
from pairwarden.notifications.outbox import post, withdraw

__all__ = ["Notice", "as_plain_text", "post", "withdraw"]
