"""Sign-in links and the sessions that they are exchanged for. Both live in memory and end with the process."""

import hashlib
import secrets
from dataclasses import dataclass, field

from pairwarden.owner.passkeys import Passkey
from pairwarden.store.transaction import Clock

LINK_SECONDS = 10 * 60
SESSION_SECONDS = 12 * 60 * 60


@dataclass(frozen=True)
class Session:
    csrf_token: str = field(repr=False)
    expires_at: float
    approver: str | None = None
    is_owner: bool = True
    passkey_id: str | None = None

    @property
    def by(self) -> str:
        """For the audit log."""
        return f"{self.approver}, in the console" if self.approver else "console"

    @property
    def at_this_computer(self) -> bool:
        """Signed in by a link from the terminal, and not through a proxy."""
        return self.passkey_id is None


class Sessions:
    """Secrets are looked up by their hash, so the time that a lookup takes says nothing about them."""

    def __init__(self, clock: Clock) -> None:
        # A browser sends a host's cookies to every port of it, but only under the cookie's path. So the pages live
        # under a path that no other local server can know, and that only a successful sign-in reveals.
        self.base = f"/{secrets.token_urlsafe(16)}"
        self.cookie_name = f"pairwarden-{secrets.token_hex(8)}"
        self._clock = clock
        self._link: tuple[bytes, float] | None = None
        self._open: dict[bytes, Session] = {}

    def new_link(self) -> str:
        """The path of a sign-in link. It replaces any earlier one."""
        token = secrets.token_urlsafe(24)
        self._link = (_digest(token), self._clock() + LINK_SECONDS)
        return f"/sign-in/{token}"

    def accepts(self, token: str) -> bool:
        return self._link is not None and self._link[0] == _digest(token) and self._clock() < self._link[1]

    def exchange(self, token: str) -> str | None:
        """Uses up the link, for the value of a session's cookie."""
        if not self.accepts(token):
            return None
        self._link = None
        return self.begin()

    def begin(self, passkey: Passkey | None = None) -> str:
        """The value of the new session's cookie."""
        now, cookie = self._clock(), secrets.token_urlsafe(32)
        who = (passkey.approver, passkey.is_owner, passkey.id) if passkey else ()
        self._open = {digest: session for digest, session in self._open.items() if now < session.expires_at}
        self._open[_digest(cookie)] = Session(secrets.token_urlsafe(32), now + SESSION_SECONDS, *who)
        return cookie

    def find(self, cookie: str) -> Session | None:
        session = self._open.get(_digest(cookie))
        return session if session and self._clock() < session.expires_at else None

    def end(self, cookie: str) -> None:
        self._open.pop(_digest(cookie), None)


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()
