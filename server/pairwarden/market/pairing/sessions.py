"""Pairing tokens, kept fresh out of the model's sight.

- A pairing's record changes only under its lease, so all waiting calls and processes share one rotation.
- A refused token is replaced only if it is still the stored one: a late 401 cannot kill a newer token.
- A crash loses at most a token, and the next call gets another without pairing again.
"""

import itertools
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import jwt

from pairwarden import redaction
from pairwarden.budget import approvals
from pairwarden.budget.policy import Policy
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.http import Download, with_retries
from pairwarden.market import wire
from pairwarden.market.client import WRITE_SECONDS, MarketClient, item, route
from pairwarden.market.pairing import pairing_records
from pairwarden.market.pairing.pairing_records import PairingRecord
from pairwarden.market.pairing.proofs import fetch_challenge, prove
from pairwarden.market.refusals import PAIRING_CODES, TOKEN_CODES, refusal
from pairwarden.store import audit
from pairwarden.store.transaction import Transaction

DEFAULT_TOKEN_SECONDS = 3600
MAX_TOKENS_PER_CALL = 4  # after the one retry, only newer tokens that other callers stored meanwhile

_NO_TOKEN = frozenset(
    {*TOKEN_CODES, *PAIRING_CODES, "FROZEN", "CHALLENGE_REFUSED", "MACHINE_NOT_ACTIVE", "MACHINE_NOT_ACTIVATED"}
)

T = TypeVar("T")

logger = logging.getLogger(__name__)

_CHANGES = ("pairing.paused", "pairing.resumed", "pairing.revoked", "pairing.changed_elsewhere", "policy.changed")


class Sessions:
    def __init__(self, context: AgentContext, client: MarketClient) -> None:
        self._context = context
        self._client = client
        self._last_token: tuple[tuple[str, bytes], str] | None = None  # an order needs it for each request
        self.edits = 0  # while it stands still, no request of ours has brought news of a pairing

    async def load(self, machine_id: str) -> PairingRecord | None:
        return await self._context.store.read(lambda tx: pairing_records.load(tx, self._context.name, machine_id))

    @asynccontextmanager
    async def editing(self, machine_id: str) -> AsyncIterator[PairingRecord | None]:
        async with self._context.leases.hold(f"pairing:{self._context.name}:{machine_id}"):
            self.edits += 1
            yield await self.load(machine_id)

    async def save(self, record: PairingRecord, event: str | None = None, /, **details: Any) -> PairingRecord:
        await self._context.store.write(self.saving(record, event, **details))
        return record

    def saving(self, record: PairingRecord, event: str | None, /, **details: Any) -> Callable[[Transaction], None]:
        def work(tx: Transaction) -> None:
            pairing_records.save(tx, self._context.name, record)
            if event is not None:
                audit.record(tx, self._context.name, event, record.machine_id, **details)
            if event in _CHANGES:
                approvals.end_for_pairing(tx, self._context.name, record.machine_id)

        return work

    def require_paired(self, record: PairingRecord | None) -> PairingRecord:
        if record is None or record.pairing_id is None or record.market_url != self._client.url:
            raise refusal("AGENT_PAIRING_REQUIRED")
        return record

    async def active(self, machine_id: str) -> PairingRecord:
        """The pairing, ready for use."""
        record = await self.follow_settings(machine_id)
        if record.stopped_by == "other" and record.status == "paused":
            record = await self.refresh(machine_id)  # whoever paused it may have resumed it
        refuse_if_stopped(record)
        return record

    async def follow_settings(self, machine_id: str) -> PairingRecord:
        """The pairing, with its policy brought in step with the owner's settings unless someone else edited it."""
        record = self.require_paired(await self.load(machine_id))
        if self._lags_settings(record):
            async with self.editing(machine_id) as stored:
                record = await self.observe(self.require_paired(stored))
                if self._lags_settings(record):
                    record = await self.send_policy(record, record.wanted_policy(self._context.settings), "settings")
        return record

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
        return await self.with_fresh_token(
            record,
            lambda token: self._client.write("POST", path, body, token=token, timeout=timeout, download=download),
        )

    async def read(self, record: PairingRecord, path: str, **query: Any) -> dict[str, Any]:
        return await self.with_fresh_token(record, lambda token: self._client.read(path, token=token, **query))

    async def read_if_paired(self, machine_id: str, path: str, **query: Any) -> dict[str, Any]:
        """For a route that shows more to an agent, and still answers when no token can be had."""
        record = await self.guard_token(machine_id)
        if record is not None and record.status == "active" and record.market_url == self._client.url:
            try:
                return await self.read(record, path, **query)
            except PairwardenError as error:
                if error.code not in _NO_TOKEN:
                    raise
        return await self._client.read(path, **query)

    async def with_fresh_token(self, record: PairingRecord, send: Callable[[str], Awaitable[T]]) -> T:
        """Calls `send` again, with another token, when the market refuses the first."""
        token = await self._usable_token(record) or await self._replace_token(record.machine_id, None, may_rotate=True)
        for attempt in itertools.count(1):
            try:
                return await send(token or "")
            except ServiceRefusal as error:
                if error.code in PAIRING_CODES:
                    refuse_if_stopped(await self.refresh(record.machine_id))
                if error.code not in TOKEN_CODES:
                    raise
                token = await self._replace_token(record.machine_id, token, may_rotate=attempt == 1)
                if token is None or attempt == MAX_TOKENS_PER_CALL:
                    raise self._client.blame_clock(error) from None
        raise AssertionError("the last attempt returns or raises")

    async def guard_token(self, machine_id: str) -> PairingRecord | None:
        """For reads that send no token: the market may still echo the one that it saw earlier."""
        if record := await self.load(machine_id):
            await self.token_of(record)
        return record

    async def refresh(self, machine_id: str) -> PairingRecord:
        async with self.editing(machine_id) as record:
            return await self.observe(self.require_paired(record))

    async def listed(self, machine_id: str) -> list[wire.Pairing]:
        pages = self._client.pages(wire.Pairing, route("machines", machine_id, "agent-pairings"))
        return [pairing async for pairing in pages]

    # The rest runs under `editing`.

    async def observe(self, record: PairingRecord) -> PairingRecord:
        listed = await self.listed(record.machine_id)
        return await self.take_in(record, next((found for found in listed if found.id == record.pairing_id), None))

    async def take_in(self, record: PairingRecord, remote: wire.Pairing | None) -> PairingRecord:
        seen = record.seeing(remote)
        if seen.status != record.status or (seen.policy != record.policy and seen.follows is None):
            await self.save(seen, "pairing.changed_elsewhere", status=seen.status, policy=seen.policy.as_dict())
        elif seen != record:
            await self.save(seen)
        return seen

    async def patch(self, record: PairingRecord, body: dict[str, Any], *, despite_freeze: bool = False) -> wire.Pairing:
        path = route("machines", record.machine_id, "agent-pairings", record.pairing_id or "")
        # It sets values outright, so a repeat is harmless.
        reply = await with_retries(lambda: self._client.write("PATCH", path, body, despite_freeze=despite_freeze))
        return item(wire.Pairing, reply)

    async def send_policy(self, record: PairingRecord, policy: Policy, by: str) -> PairingRecord:
        record = await self.save(record.changed(sent=policy, follows=record.follows or record.policy))
        remote = await self.patch(record, {"delegationPolicy": wire.policy_to_wire(policy)})
        record = record.changed(policy=remote.delegation_policy, follows=policy, sealed_token=None)
        return await self.save(record, "policy.changed", by=by, policy=record.policy.as_dict())

    async def rotate(self, record: PairingRecord) -> PairingRecord:
        path = route("machines", record.machine_id, "agent-pairings", record.pairing_id or "", "sessions")

        async def new_session() -> wire.Pairing:
            proof = await prove(self._context, await fetch_challenge(self._client, record.machine_id, record.identity))
            return item(wire.Pairing, await self._client.write("POST", path, {"agentProof": proof}))

        try:
            remote = await with_retries(new_session)  # a lost session is simply replaced by the next
        except ServiceRefusal as error:
            if error.code in PAIRING_CODES or error.code == "NOT_FOUND":
                refuse_if_stopped(await self.observe(record))
            raise self._client.blame_clock(error) from None
        logger.info("rotated the token for %s", record.machine_id)
        return await self.save(await self.with_token(await self.take_in(record, remote), remote), "token.rotated")

    async def token_while_editing(self, machine_id: str) -> str | None:
        """Also for a pairing that we have stopped using, and that is still active at the market."""
        record = self.require_paired(await self.load(machine_id))
        return await self._usable_token(record) or await self.token_of(await self.rotate(record))

    async def with_token(self, record: PairingRecord, remote: wire.Pairing) -> PairingRecord:
        if (token := remote.pairing_token) is None:
            raise ReplyLost("UPSTREAM_UNAVAILABLE", "The market's reply has no pairing token.")
        redaction.remember(token)
        lifetime = _lifetime(token)
        return record.changed(
            sealed_token=(await self._context.vault.open()).seal(self._label(record), token.encode()),
            renew_at=self._context.clock() + lifetime - min(60, lifetime / 5),
        )

    async def token_of(self, record: PairingRecord) -> str | None:
        if record.sealed_token is None:
            return None
        place = self._label(record), record.sealed_token
        if self._last_token is None or self._last_token[0] != place:
            self._last_token = place, (await self._context.vault.open()).unseal(*place).decode()
        redaction.remember(token := self._last_token[1])
        return token

    async def _usable_token(self, record: PairingRecord) -> str | None:
        token = await self.token_of(record)
        return token if self._context.clock() < record.renew_at else None

    async def _replace_token(self, machine_id: str, refused: str | None, *, may_rotate: bool) -> str | None:
        """A token other than the refused one: whichever another caller has stored, or else a new one."""
        async with self.editing(machine_id) as stored:
            record = self.require_paired(stored)
            refuse_if_stopped(record)
            if (token := await self._usable_token(record)) not in (None, refused):
                return token
            return await self.token_of(await self.rotate(record)) if may_rotate else None

    def _lags_settings(self, record: PairingRecord) -> bool:
        following = record.status == "active" and record.follows is not None
        return following and record.follows != record.wanted_policy(self._context.settings)

    def _label(self, record: PairingRecord) -> str:
        return f"token of {self._context.name} for {record.machine_id}"


def refuse_if_stopped(record: PairingRecord) -> None:
    if record.status == "active":
        return
    by_model = record.stopped_by == "model"
    who = {"model": "You", "owner": "The owner"}.get(record.stopped_by or "", "Someone at the market")
    undo = "pair" if record.status == "revoked" else 'update_pairing with status "active"'
    raise refusal(
        "AGENT_PAIRING_INACTIVE",
        f"{who} {record.status} this pairing.",
        next_step=f"To undo that, call {undo}{'' if by_model else ', which asks the owner for approval'}.",
        retry="after_change" if by_model else "after_owner",
        details={"status": record.status, "stopped_by": record.stopped_by},
    )


def _lifetime(token: str) -> float:
    """From the token's own two times, so that it holds however far the market's clock is from ours."""
    try:
        claims = jwt.decode(token, options={"verify_signature": False})
        return min(max(float(claims["exp"] - claims["iat"]), 1), 30 * 24 * 3600)
    except (jwt.InvalidTokenError, KeyError, TypeError, OverflowError):
        return DEFAULT_TOKEN_SECONDS
