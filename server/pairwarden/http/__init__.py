"""All outgoing HTTP, and the only package that imports httpx.

It follows no redirect and keeps no cookie, so a credential goes only where its caller addressed it.
"""

from pairwarden.http.bodies import MAX_REPLY_BYTES, Download
from pairwarden.http.client import READ_SECONDS, Http
from pairwarden.http.encoding import (
    Base64,
    Content,
    File,
    Part,
    Stream,
    as_text,
    escaped,
    items_of,
    path_segment,
    query_text,
)
from pairwarden.http.pauses import Pause, Pauses, priority
from pairwarden.http.reply import Reply, wait_step
from pairwarden.http.retries import is_transient, with_retries

__all__ = [
    "MAX_REPLY_BYTES",
    "READ_SECONDS",
    "Base64",
    "Content",
    "Download",
    "File",
    "Http",
    "Part",
    "Pause",
    "Pauses",
    "Reply",
    "Stream",
    "as_text",
    "escaped",
    "is_transient",
    "items_of",
    "path_segment",
    "priority",
    "query_text",
    "wait_step",
    "with_retries",
]
