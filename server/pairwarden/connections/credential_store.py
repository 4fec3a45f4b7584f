"""A connection's credentials: kept sealed, and renewed once for all the calls and processes that wait."""

import json
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any

import anyio
from sqlalchemy import delete, func, select

from pairwarden import redaction
from pairwarden.connections.replies import before_the_call
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.settings.connections import Connection
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.store import audit
from pairwarden.store.schema import credentials
from pairwarden.store.transaction import Transaction
from pairwarden.text import fingerprint

KEPT_IN_MEMORY_SECONDS = 1.0

Kept = dict[str, Any]
Renew = Callable[[Kept], Awaitable[Kept]]

_NAME = re.compile(r"(`pairwarden connections \w+) NAME")


@dataclass
class _Renewal:
    ended: anyio.Event = field(default_factory=anyio.Event)
    outcome: Kept | PairwardenError = field(default_factory=lambda: PairwardenError("INTERNAL_ERROR"))
    is_new: bool = False  # as opposed to found in the store


class CredentialStore:
    def __init__(self, context: AgentContext, name: str, settings: Connection) -> None:
        self.context = context
        self.name = name
        self.settings = settings
        # Pointing the name at another service must not hand that service the old one's credentials.
        self._place = f"{name}:{fingerprint(settings.protocol, settings.url)[:16]}"
        self._kept: tuple[Kept, float] | None = None  # and when it was read
        self._renewal: _Renewal | None = None

    def spelled(self, advice: str) -> str:
        """With this connection in the place of NAME in an owner's command."""
        agent = "" if self.context.name == DEFAULT_AGENT else f" --agent {self.context.name}"
        return _NAME.sub(lambda command: f"{command[1]} {self.name}{agent}", advice)

    def named_in(self, error: PairwardenError) -> PairwardenError:
        error.next_step = self.spelled(error.next_step)
        return error

    async def kept(self) -> Kept:
        """What `keep` last stored. It may lag a second behind another process; under `renewing` it does not."""
        if self._kept is None or anyio.current_time() - self._kept[1] > KEPT_IN_MEMORY_SECONDS:
            return await self._load()
        return _remembered(self._kept[0])

    async def current(self, is_usable: Callable[[Kept], bool], renew: Renew, refused: Kept | None = None) -> Kept:
        """What is kept, after `renew` if it is not usable or is what the service has just `refused`.

        All waiting calls share one renewal and its failure. It runs in a task of its own, so that a
        cancelled call cannot drop a secret that is sent only once.
        """

        def will_do(kept: Kept) -> bool:
            return kept != refused and is_usable(kept)

        kept = await self.kept()
        while not will_do(kept):
            renewal = self._renewal or self._start_renewal(will_do, renew)
            await renewal.ended.wait()
            if isinstance(renewal.outcome, PairwardenError):
                raise _copy_of(renewal.outcome)
            kept = renewal.outcome
            if renewal.is_new:
                break
        return kept

    @asynccontextmanager
    async def renewing(self) -> AsyncIterator[Kept]:
        """One registration or renewal at a time, across calls and processes."""
        async with self.context.leases.hold(self._lease):
            yield await self._load()

    async def keep(self, kept: Kept, event: str | None = None) -> Kept:
        """Stores it durably and sealed. Put secrets under `kept["secrets"]`, and they are redacted everywhere."""
        agent = self.context.name
        sealed = (await self.context.vault.open()).seal(self._label, json.dumps(_remembered(kept)).encode())

        def save(tx: Transaction) -> None:
            tx.upsert(credentials, [{"agent": agent, "name": self._place, "sealed": sealed, "updated_at": tx.now}])
            if event is not None:
                audit.record(tx, agent, event, self.name)

        await self.context.store.write(save)
        self._kept = (kept, anyio.current_time())
        return kept

    async def forget(self) -> None:
        """Drops what was kept under this name, for this service and for any that the name pointed to before."""
        prefix = func.substr(credentials.c.name, 1, len(self.name) + 1)

        def drop(tx: Transaction) -> None:
            tx.run(delete(credentials).where(credentials.c.agent == self.context.name, prefix == f"{self.name}:"))
            audit.record(tx, self.context.name, "connection.forgotten", self.name)

        async with self.context.leases.hold(self._lease):
            await self.context.store.write(drop)
        self._kept = None

    def _start_renewal(self, will_do: Callable[[Kept], bool], renew: Renew) -> _Renewal:
        renewal = self._renewal = _Renewal()

        async def run() -> None:
            try:
                with before_the_call():
                    async with self.renewing() as kept:
                        renewal.is_new = not will_do(kept)
                        renewal.outcome = await renew(kept) if renewal.is_new else kept
            except PairwardenError as error:
                renewal.outcome = self.named_in(error)
            finally:
                self._renewal = None
                renewal.ended.set()

        self.context.in_background(run)
        return renewal

    @property
    def _lease(self) -> str:
        return f"connection:{self.context.name}:{self._place}"

    @property
    def _label(self) -> str:
        return f"credentials of {self.context.name} for {self._place}"

    async def _load(self) -> Kept:
        ours = (credentials.c.agent == self.context.name, credentials.c.name == self._place)
        sealed = await self.context.store.read(lambda tx: tx.run(select(credentials.c.sealed).where(*ours)).scalar())
        kept: Kept = json.loads((await self.context.vault.open()).unseal(self._label, sealed)) if sealed else {}
        self._kept = (kept, anyio.current_time())
        return _remembered(kept)


def _copy_of(error: PairwardenError) -> PairwardenError:
    """Each caller gets its own, since those above add to an error."""
    twin = type(error).__new__(type(error), *error.args)
    vars(twin).update(vars(error), details=dict(error.details))
    return twin


def _remembered(kept: Kept) -> Kept:
    for secret in kept.get("secrets", {}).values():
        redaction.remember(secret)
    return kept
