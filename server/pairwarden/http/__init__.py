"""All outgoing HTTP, and the only package that imports httpx.

It follows no redirect and keeps no cookie, so a credential goes only where its caller addressed it.
"""

from pairwarden.http.bodies import MAX_REPLY_BYTES, Download
from pairwarden.http.client import READ_SECONDS, Http
from pairwarden.http.encoding import Content, path_segment, query_text
from pairwarden.http.pauses import Pause, Pauses, priority
from pairwarden.http.reply import Reply, wait_step
from pairwarden.http.retries import is_transient, with_retries

__all__ = [
    "MAX_REPLY_BYTES",
    "READ_SECONDS",
    "Content",
    "Download",
    "Http",
    "Pause",
    "Pauses",
    "Reply",
    "is_transient",
    "path_segment",
    "priority",
    "query_text",
    "wait_step",
    "with_retries",
]
