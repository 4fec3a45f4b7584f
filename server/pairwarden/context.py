"""What the market, the connections and the purchase flow work with, on behalf of one agent."""

from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from typing import Any, TypeVar

import anyio

from pairwarden import redaction
from pairwarden.errors import PairwardenError
from pairwarden.http import Http
from pairwarden.node_cache import NodeCache
from pairwarden.settings.model import Settings
from pairwarden.store import audit
from pairwarden.store.freeze import refuse_if_frozen
from pairwarden.store.keys import Keys
from pairwarden.store.leases import Leases
from pairwarden.store.transaction import Clock, Store, Transaction
from pairwarden.store.vault import Vault
from pairwarden_signing import ChallengeRefused, InvalidMessage, SignerUnavailable

T = TypeVar("T")


@dataclass(frozen=True)
class AgentContext:
    name: str
    current_settings: Callable[[], Settings]
    store: Store
    leases: Leases
    vault: Vault
    keys: Keys
    http: Http
    node_cache: NodeCache
    clock: Clock
    in_background: Callable[[Callable[[], Coroutine[Any, Any, None]]], None]
    # For the transactions that take a hold or commit to paying: refuses a revoked agent, and updates `settings`.
    confirm_standing: Callable[[Transaction], None]
    approval_link: Callable[[str], Awaitable[str | None]]  # the page on which the owner decides that approval
    send_notifications: Callable[[], None]  # now, and not at the dispatcher's next look

    @property
    def settings(self) -> Settings:
        return self.current_settings()

    async def refuse_if_frozen(self) -> None:
        await self.store.read(refuse_if_frozen)

    async def audit(self, event: str, subject: str = "", /, **details: Any) -> None:
        await self.store.write(lambda tx: audit.record(tx, self.name, event, subject, **details), durable=False)

    async def sign(self, what: str, subject: str, sign: Callable[[], T], *, slow: bool = False, **details: Any) -> T:
        """The one way to a signature: not while frozen, always audited, and redacted from then on."""

        def permit(tx: Transaction) -> None:
            refuse_if_frozen(tx)
            audit.record(tx, self.name, "signature", subject, what=what, **details)

        await self.store.write(permit, durable=False)
        try:
            signed = await anyio.to_thread.run_sync(sign, abandon_on_cancel=True) if slow else sign()
        except (ChallengeRefused, InvalidMessage) as error:
            raise PairwardenError("CHALLENGE_REFUSED", f"The {what} was not signed: {error}.") from None
        except SignerUnavailable as error:
            raise PairwardenError("KEYS_LOCKED", f"The {what} was not signed: {error}.") from None
        if isinstance(signed, str):
            redaction.remember(signed)
        return signed
