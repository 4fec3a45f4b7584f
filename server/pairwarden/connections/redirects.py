"""Where a reply points to for a call's result. Nothing here sends anything."""

from typing import Literal
from urllib.parse import quote, urldefrag, urljoin

from pydantic import BaseModel

from pairwarden.connections import polling
from pairwarden.http import Reply

MAX_REDIRECTS = 8
MAX_LOCATION_CHARS = 8000

_REDIRECTS = (301, 302, 303, 307, 308)


class Hop(BaseModel, frozen=True):
    """The request that comes next. It is stored before it is sent, so that a new process goes on from it."""

    url: str
    # moved: the call itself, which has not run, at another address. fetch and poll: a GET for its result.
    kind: Literal["moved", "fetch", "poll"]
    status: int  # of the reply that pointed here
    since: float
    with_credential: bool = True
    with_payment: bool = False
    redirects: int = 0

    @property
    def step(self) -> str:
        return {"moved": "following a redirect", "fetch": "fetching the result", "poll": "waiting for the job"}[
            self.kind
        ]


def is_redirect(reply: Reply) -> bool:
    return reply.status in _REDIRECTS


def keeps_method(reply: Reply, method: str | None) -> bool:
    """Whether the redirect asks for the same request again. After a POST, 301 and 302 ask for a GET, as 303 does."""
    return reply.status in (307, 308) or (method == "GET" and reply.status != 303)


def location_in(reply: Reply) -> str | None:
    """As a whole URL: of a redirect, of something created, or of a job."""
    named = polling.urls_named(reply) + [reply.headers.get(name) for name in ("operation-location", "location")]
    given = next((url.strip() for url in named if isinstance(url, str) and url.strip()), None)
    if given is None or len(given) > MAX_LOCATION_CHARS or not given.isprintable():
        return None
    try:
        return urldefrag(urljoin(reply.url, quote(given, safe="%/:=&?~#+!$,;'@()*[]\\"))).url
    except ValueError:
        return None
