"""Gets and keeps a working credential, from whatever a crash, a lost reply or the service left behind.

The key is stored before registration, and the API key before anything else happens, since it is sent once.
The Node dialect is called with the API key where one is held, because some of its guards know nothing else.
"""

from pairwarden.connections.credential_store import Kept
from pairwarden.connections.link import Link
from pairwarden.connections.protocols.agentdoor.dialects import Dialect, NodeDialect, PythonDialect, scopes_claimed_by
from pairwarden.connections.protocols.agentdoor.discovery import Door
from pairwarden.errors import ServiceRefusal

RENEW_AHEAD_SECONDS = 30.0
LONGEST_TOKEN_SECONDS = 30 * 24 * 3600

_FORGOTTEN = ("agent_not_found", "invalid_api_key")
_START_OVER = ("challenge_expired", "challenge_mismatch", "not_found", "agent_not_found", "DUPLICATE_AGENT")


class Credentials:
    def __init__(self, link: Link, door: Door) -> None:
        self._link = link
        self._door = door

    async def current(self, refused: Kept | None = None) -> tuple[Kept, str]:
        """What is kept, and the bearer in it."""
        kept = await self._link.current(self._is_usable, self._renew, refused)
        return kept, self._bearer(kept) or kept["secrets"]["token"]

    async def prefer_api_key(self, refused: Kept) -> None:
        """A fresh token was refused, so the next call had better start with the API key again."""
        if self._api_key(refused):
            async with self._link.renewing() as kept:
                if kept == refused:
                    await self._link.keep(kept | {"renew_at": 0})

    def _bearer(self, kept: Kept) -> str | None:
        is_fresh = self._link.context.clock() < kept.get("renew_at", 0)
        return kept["secrets"]["token"] if is_fresh else self._api_key(kept)

    def _api_key(self, kept: Kept) -> str | None:
        return kept.get("secrets", {}).get("api_key") if self._door.dialect == "node" else None

    def _is_usable(self, kept: Kept) -> bool:
        return self._bearer(kept) is not None

    async def _renew(self, kept: Kept) -> Kept:
        key = await self._link.key()
        dialect = (NodeDialect if self._door.dialect == "node" else PythonDialect)(self._link, self._door, key)
        identity = {"thumbprint": key.thumbprint, "dialect": self._door.dialect}
        if identity.items() <= kept.items():
            try:
                return await self._sign_in(dialect, kept)
            except ServiceRefusal as error:
                if error.code not in _FORGOTTEN:
                    raise
        kept = await self._link.keep(await self._register(dialect) | identity, "connection.registered")
        return kept if self._is_usable(kept) else await self._sign_in(dialect, kept)

    async def _register(self, dialect: Dialect) -> Kept:
        settings, keys = self._link.settings, self._link.context.keys
        scopes = list(settings.scopes or self._door.scopes)
        wallet = (await keys.evm("wallet")).address if settings.x402_wallet and self._door.takes_wallet else None
        try:
            return await dialect.register(scopes, wallet)
        except ServiceRefusal as error:
            if error.code not in _START_OVER:
                raise
            # If our key was the duplicate, the next try is told its agent id. If not, the wallet was.
            return await dialect.register(scopes, None if error.code == "DUPLICATE_AGENT" else wallet)

    async def _sign_in(self, dialect: Dialect, kept: Kept) -> Kept:
        token, seconds = await dialect.new_token(kept)
        seconds = min(max(seconds, 1), LONGEST_TOKEN_SECONDS)
        renewed = {
            "secrets": kept["secrets"] | {"token": token},
            "renew_at": self._link.context.clock() + seconds - min(RENEW_AHEAD_SECONDS, seconds / 2),
            "scopes": kept.get("scopes") or scopes_claimed_by(token),
        }
        return await self._link.keep(kept | renewed, "connection.signed_in")
