"""Pairing tokens, kept fresh out of the model's sight.

- A token is replaced under the pairing's lease, so all waiting calls and processes share one rotation.
- A refused token is replaced only if it is still the stored one: a late 401 cannot kill a newer token.
- A crash loses at most a token, and the next call gets another without pairing again.
"""

import itertools
import logging
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any, TypeVar

import anyio
import jwt

from pairwarden import redaction
from pairwarden.context import AgentContext
from pairwarden.detached import Detached
from pairwarden.errors import Advice, PairwardenError, ReplyLost, ServiceRefusal, StoreUnavailable
from pairwarden.http import Download, with_retries
from pairwarden.market import wire
from pairwarden.market.client import WRITE_SECONDS, MarketClient, item, route
from pairwarden.market.pairing import pairing_records, warnings
from pairwarden.market.pairing.proofs import fetch_challenge, prove
from pairwarden.market.pairing.record import PairingRecord
from pairwarden.market.pairing.sync import Edit, Sync
from pairwarden.market.refusals import MACHINE_CODES, PAIRING_CODES, TOKEN_CODES, refusal

DEFAULT_TOKEN_SECONDS = 3600
MAX_TOKENS_PER_CALL = 4  # after the one retry, only newer tokens that other callers stored meanwhile
# An active pairing is used without the market catching up, if that takes longer. For a while, no call then waits.
CATCH_UP_SECONDS, LEFT_BEHIND_SECONDS = 10, 60

_NO_TOKEN = frozenset({*TOKEN_CODES, *PAIRING_CODES, *MACHINE_CODES, "FROZEN", "CHALLENGE_REFUSED"})

T = TypeVar("T")

logger = logging.getLogger(__name__)


class NoNewToken(ServiceRefusal):
    """It says nothing about the request that the token was wanted for."""

    @classmethod
    def because(cls, error: ServiceRefusal) -> "NoNewToken":
        # What can be tried again at once is a challenge, and the next call fetches its own.
        next_step = "Make the same call again." if error.retry == "now" else error.next_step
        return cls(error.code, details=error.details, advice=Advice(error.retry, error.message, next_step))


class Sessions:
    def __init__(self, context: AgentContext, client: MarketClient, sync: Sync) -> None:
        self._context = context
        self._client = client
        self._sync = sync
        self._detached = Detached(context.in_background)  # or a slow market would never be waited out
        self._last_token: tuple[tuple[str, bytes], str] | None = None  # an order needs it for each request
        self._left_behind_until: dict[str, float] = {}
        self.edits = 0  # while it stands still, no request of ours has brought news of a pairing

    async def load(self, machine_id: str) -> PairingRecord | None:
        return await self._context.store.read(lambda tx: pairing_records.load(tx, self._context.name, machine_id))

    @asynccontextmanager
    async def editing(self, machine_id: str) -> AsyncIterator[PairingRecord | None]:
        async with self._context.leases.hold(f"pairing:{self._context.name}:{machine_id}"):
            self.edits += 1
            yield await self.load(machine_id)

    def require_paired(self, record: PairingRecord | None) -> PairingRecord:
        if record is None or record.pairing_id is None or record.market_url != self._client.url:
            raise refusal("AGENT_PAIRING_REQUIRED")
        return record

    async def active(self, machine_id: str) -> PairingRecord:
        """The pairing, ready for use."""
        record = await self.in_step(machine_id)
        refuse_if_stopped(record)
        return record

    async def in_step(self, machine_id: str) -> PairingRecord:
        """The pairing, once the market has had the chance to catch up with it. A stop made here waits for nothing."""
        record = self.require_paired(await self.load(machine_id))
        if not self._is_worth_a_look(record):
            return record

        async def catch_up() -> PairingRecord:
            async with self.editing(machine_id) as stored:
                latest = self.require_paired(stored)
                return await self._try_to_tell(latest) if self._is_worth_a_look(latest) else latest

        if record.status != "active":
            return await self._detached.run(("catch up", machine_id), catch_up)
        if anyio.current_time() >= self._left_behind_until.get(machine_id, -math.inf):
            with anyio.move_on_after(CATCH_UP_SECONDS):
                await self._detached.run(("catch up", machine_id), catch_up)
            if self._is_worth_a_look(record := self.require_paired(await self.load(machine_id))):
                self._left_behind_until[machine_id] = anyio.current_time() + LEFT_BEHIND_SECONDS
        return record

    async def refresh(self, machine_id: str) -> PairingRecord:
        async with self.editing(machine_id) as record:
            return (await self._sync.look(self.require_paired(record)))[0]

    async def call(
        self,
        record: PairingRecord,
        path: str,
        body: Mapping[str, Any],
        *,
        timeout: float = WRITE_SECONDS,
        download: Download | None = None,
    ) -> dict[str, Any]:
        """A write as the agent, which is sent again if its token is refused."""
        reply = await self.with_fresh_token(
            record,
            lambda token: self._client.write("POST", path, body, token=token, timeout=timeout, download=download),
        )
        await self.note_machine(record, None)
        return reply

    async def read(self, record: PairingRecord, path: str, **query: Any) -> dict[str, Any]:
        return await self.with_fresh_token(record, lambda token: self._client.read(path, token=token, **query))

    async def read_if_paired(self, machine_id: str, path: str, **query: Any) -> dict[str, Any]:
        """For a route that shows more to an agent, and still answers when no token can be had."""
        record = await self.guard_token(machine_id)
        if record and record.pairing_id and record.status == "active" and record.market_url == self._client.url:
            try:
                return await self.read(record, path, **query)
            except PairwardenError as error:
                if error.code not in _NO_TOKEN:
                    raise
        return await self._client.read(path, **query)

    async def with_fresh_token(self, record: PairingRecord, send: Callable[[str], Awaitable[T]]) -> T:
        """Calls `send` again, with another token, when the market refuses the first."""
        try:
            return await self._send_with_tokens(record, send)
        except ServiceRefusal as error:
            if error.code in MACHINE_CODES:
                await self.note_machine(record, error.code)
            raise

    async def note_machine(self, record: PairingRecord, code: str | None) -> None:
        """Whether the market turns the machine away, for the verdicts that are made without asking it."""
        if record.machine_refusal != code:
            await pairing_records.change(self._context, record.machine_id, lambda it: replace(it, machine_refusal=code))

    async def guard_token(self, machine_id: str) -> PairingRecord | None:
        """For reads that send no token: the market may still echo the one that it saw earlier."""
        if record := await self.load(machine_id):
            await self.token_of(record)
        return record

    async def rotate(self, record: PairingRecord) -> PairingRecord:
        """Under the lease."""
        context, machine_id, tries = self._context, record.machine_id, 0
        path = route("machines", machine_id, "agent-pairings", record.pairing_id or "", "sessions")
        record = await pairing_records.change(
            context, machine_id, lambda latest: replace(latest, market=replace(latest.market, session_id=None))
        )

        async def new_session() -> wire.Pairing:
            nonlocal tries
            proof = await prove(context, await fetch_challenge(self._client, machine_id, record.identity))
            tries += 1
            return item(wire.Pairing, await self._client.write("POST", path, {"agentProof": proof}))

        try:
            remote = await with_retries(new_session)  # a lost session is simply replaced by the next
        except ServiceRefusal as error:
            if (record := await self._sync.explain(record, error)).market.status != "active":
                refuse_if_stopped(record)
            raise self._client.blame_clock(NoNewToken.because(error)) from None
        logger.info("rotated the token for %s", machine_id)
        await self._sync.take_in(record, remote)
        # An earlier try may still arrive, and its session would pass for another program's.
        with_token = await self.storing_token(machine_id, remote, is_only_session=tries == 1)
        return await pairing_records.change(context, machine_id, with_token, "token.rotated")

    async def token_despite_stop(self, machine_id: str) -> str | None:
        """For winding up a pairing that we have stopped using, and that is still active at the market."""
        record = self.require_paired(await self.load(machine_id))
        return await self._usable_token(record) or await self.token_of(await self.rotate(record))

    async def storing_token(self, machine_id: str, remote: wire.Pairing, *, is_only_session: bool = True) -> Edit:
        if (token := remote.pairing_token) is None:
            raise ReplyLost("UPSTREAM_UNAVAILABLE", "The market's reply has no pairing token.")
        redaction.remember(token)
        sealed = (await self._context.vault.open()).seal(self._label(machine_id), token.encode())
        lifetime = _lifetime(token)
        return lambda record: replace(
            record,
            sealed_token=sealed,
            renew_at=self._context.clock() + lifetime - min(60, lifetime / 5),
            market=replace(record.market, session_id=remote.session if is_only_session else None),
        )

    async def token_of(self, record: PairingRecord) -> str | None:
        if record.sealed_token is None:
            return None
        place = self._label(record.machine_id), record.sealed_token
        if self._last_token is None or self._last_token[0] != place:
            self._last_token = place, (await self._context.vault.open()).unseal(*place).decode()
        redaction.remember(token := self._last_token[1])
        return token

    async def _send_with_tokens(self, record: PairingRecord, send: Callable[[str], Awaitable[T]]) -> T:
        machine_id = record.machine_id
        token = await self._usable_token(record) or await self._replace_token(machine_id, None, may_rotate=True)
        for attempt in itertools.count(1):
            try:
                return await send(token or "")
            except ServiceRefusal as error:
                if error.code in PAIRING_CODES:
                    async with self.editing(machine_id) as stored:
                        refuse_if_stopped(await self._sync.explain(self.require_paired(stored), error))
                if error.code not in TOKEN_CODES:
                    raise
                token = await self._replace_token(machine_id, token, may_rotate=attempt == 1)
                if token is None or attempt == MAX_TOKENS_PER_CALL:
                    raise await self._with_cause(machine_id, error) from None
        raise AssertionError("the last attempt returns or raises")

    async def _usable_token(self, record: PairingRecord) -> str | None:
        token = await self.token_of(record)
        return token if self._context.clock() < record.renew_at else None

    async def _replace_token(self, machine_id: str, refused: str | None, *, may_rotate: bool) -> str | None:
        """A token other than the refused one: whichever another caller has stored, or else a new one."""

        async def replace_it() -> str | None:
            async with self.editing(machine_id) as stored:
                refuse_if_stopped(record := self.require_paired(stored))
                if (token := await self._usable_token(record)) not in (None, refused):
                    return token
                if token is not None:  # it has not expired, so someone has done something to the pairing
                    refuse_if_stopped(record := await self._try_to_tell(record))
                if not may_rotate:
                    return None
                refuse_if_stopped(record := await self.rotate(record))  # the owner may have stopped it meanwhile
                return await self.token_of(record)

        return await self._detached.run(("token", machine_id, refused, may_rotate), replace_it)

    async def _try_to_tell(self, record: PairingRecord) -> PairingRecord:
        """Everything is enforced here, so a market that cannot be told locks nobody out."""
        try:
            return await self._sync.tell(record)
        except StoreUnavailable:
            raise
        except PairwardenError as error:
            latest = self.require_paired(await self.load(record.machine_id))
            if latest.status_to_send() == "active":
                raise
            logger.warning("the market's copy of the pairing with %s is not in step: %s", record.machine_id, error)
            return latest

    async def _with_cause(self, machine_id: str, error: PairwardenError) -> PairwardenError:
        if (record := await self.load(machine_id)) and warnings.is_shared(record, self._context.clock()):
            error.message += f" {warnings.SHARED}"
            error.next_step = f"Make the same call again, and tell the owner this: {warnings.ONE_KEY_EACH}"
            error.retry = "later"
        return self._client.blame_clock(error)

    def _is_worth_a_look(self, record: PairingRecord) -> bool:
        """Whoever has stopped it at the market may have lifted that."""
        return record.stop is None and (record.market.stopped_elsewhere or record.is_ahead(self._context.settings))

    def _label(self, machine_id: str) -> str:
        return f"token of {self._context.name} for {machine_id}"


def refuse_if_stopped(record: PairingRecord) -> None:
    if record.status == "active":
        return
    needs_owner = record.stopped_by in ("owner", "other")
    who = {"model": "You", "owner": "The owner", "other": "Someone at the market"}.get(record.stopped_by or "")
    undo = "pair" if record.status == "revoked" else 'update_pairing with status "active"'
    raise refusal(
        "AGENT_PAIRING_INACTIVE",
        f"{who} {record.status} this pairing." if who else f"This pairing is still {record.status} at the market.",
        next_step=f"To undo that, call {undo}{', which asks the owner for approval' if needs_owner else ''}.",
        retry="after_owner" if needs_owner else "after_change",
        details={"status": record.status, "stopped_by": record.stopped_by},
    )


def _lifetime(token: str) -> float:
    """From the token's own two times, so that it holds however far the market's clock is from ours."""
    try:
        claims = jwt.decode(token, options={"verify_signature": False})
        return min(max(float(claims["exp"] - claims["iat"]), 1), 30 * 24 * 3600)
    except (jwt.InvalidTokenError, KeyError, TypeError, OverflowError):
        return DEFAULT_TOKEN_SECONDS
