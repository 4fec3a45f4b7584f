"""A Solana node, through the owner's own RPC URL."""

import base64
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Any, Literal, Self, TypeGuard, TypeVar
from weakref import WeakKeyDictionary

import anyio
from pydantic import NonNegativeInt, TypeAdapter, ValidationError

from pairwarden.context import AgentContext
from pairwarden.errors import NeverSent, PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.http import Http, with_retries
from pairwarden.payments.solana.availability import obstacle
from pairwarden.payments.solana.clusters import Cluster, cluster_named, dollars, sol
from pairwarden.payments.solana.wire import Account, AtSlot, Blockhash, EpochInfo, HistoryRow, Landed, SignatureStatus
from pairwarden.settings.nodes import Chain as ChainSettings
from pairwarden.text import quoted

TOKEN_PROGRAM = "TokenkegQfeZyiNwAJbNbGKPFXCWuBvf9Ss623VQ5DA"
TOKEN_ACCOUNT_BYTES = 165
ROWS_PER_PAGE = 1000
RATE_PAUSE_SECONDS = 10  # what the public node asks for after a 429
NEWEST_VERSION = 1

Commitment = Literal["confirmed", "finalized"]
T = TypeVar("T")

_TRANSACTION_ID = re.compile(r"[1-9A-HJ-NP-Za-km-z]{64,88}")
_LATEST_ROWS = 20
_BEHIND = -32016  # this backend has not reached `minContextSlot`, which passes
_FROZEN = b"\x02"
_clusters_served: WeakKeyDictionary[Http, dict[str, Cluster]] = WeakKeyDictionary()


@dataclass(frozen=True)
class TokenAccount:
    base_units: int
    is_frozen: bool

    @classmethod
    def read(cls, account: Account | None) -> Self | None:
        """None also for an address that only holds SOL, which anyone can send there."""
        if account is None or account.owner != TOKEN_PROGRAM:
            return None
        data = _decoded(account.data[0])
        return cls(int.from_bytes(data[64:72], "little"), data[108:109] == _FROZEN)


@dataclass(frozen=True)
class Holdings:
    sol: Decimal
    tokens: dict[str, Decimal]  # by symbol


class Node:
    """Holding one means that Solana is set up, and that the node said which cluster it serves."""

    cluster: Cluster

    def __init__(self, http: Http, settings: ChainSettings) -> None:
        self._http = http
        self.settings = settings

    @classmethod
    async def connect(cls, context: AgentContext, wanted: Cluster | None = None, *, ask_again: bool = False) -> Self:
        """The node's cluster is asked once for each URL, unless `ask_again`."""
        settings = context.settings
        if problem := obstacle(settings):
            raise problem
        assert settings.solana is not None
        node, known = cls(context.http, settings.solana), _clusters_served.setdefault(context.http, {})
        if ask_again or (url := node.settings.rpc_url) not in known or wanted not in (None, known[url]):
            known[node.settings.rpc_url] = await node._identify()
        node.cluster = known[node.settings.rpc_url]
        if wanted is not None and wanted != node.cluster:
            raise _other_cluster(wanted, node.cluster)
        return node

    async def holdings(self, address: str) -> Holdings:
        from pairwarden_signing.solana import token_account

        mints = self.cluster.mints
        wallet, *accounts = await self.accounts(address, *(token_account(address, mint) for mint in mints.values()))
        held = (dollars(each.base_units if each else 0) for each in map(TokenAccount.read, accounts))
        return Holdings(sol(wallet.lamports if wallet else 0), dict(zip(mints, held, strict=True)))

    async def accounts(self, *addresses: str) -> list[Account | None]:
        first_bytes = {"offset": 0, "length": TOKEN_ACCOUNT_BYTES}  # a seller may name an account of megabytes
        options = {"encoding": "base64", "commitment": "confirmed", "dataSlice": first_bytes}
        found = await self._ask(AtSlot[list[Account | None]], "getMultipleAccounts", addresses, options)
        if len(found.value) != len(addresses):
            raise _unreadable("getMultipleAccounts")
        return found.value

    async def latest_blockhash(self) -> AtSlot[Blockhash]:
        return await self._ask(AtSlot[Blockhash], "getLatestBlockhash", {"commitment": "confirmed"})

    async def rent_exemption(self, data_bytes: int) -> int:
        return await self._ask(NonNegativeInt, "getMinimumBalanceForRentExemption", data_bytes)

    async def finalized(self) -> EpochInfo:
        return await self._ask(EpochInfo, "getEpochInfo", {"commitment": "finalized"})

    async def first_slot_kept(self) -> int:
        return await self._ask(NonNegativeInt, "getFirstAvailableBlock")

    async def latest_rows(self, address: str) -> list[HistoryRow]:
        """The newest few transactions, confirmed or finalized."""
        options = {"commitment": "confirmed", "limit": _LATEST_ROWS}
        return await self._ask(list[HistoryRow], "getSignaturesForAddress", address, options)

    async def history(self, address: str, *, up_to_slot: int, before: str | None) -> list[HistoryRow]:
        """One page of finalized transactions, newest first. A node that has not reached `up_to_slot` refuses."""
        options = {"commitment": "finalized", "minContextSlot": up_to_slot, "limit": ROWS_PER_PAGE}
        paging = {"before": before} if before else {}
        return await self._ask(list[HistoryRow], "getSignaturesForAddress", address, options | paging)

    async def transaction(self, transaction_id: str, commitment: Commitment) -> Landed | None:
        options = {"encoding": "base64", "commitment": commitment, "maxSupportedTransactionVersion": NEWEST_VERSION}
        found = await self._call("getTransaction", transaction_id, options)
        return None if found is None else _read(Landed, found, "getTransaction")

    async def status(self, transaction_id: str) -> SignatureStatus | None:
        """Nodes allow this far more often than `transaction`."""
        shape, options = AtSlot[tuple[SignatureStatus | None]], {"searchTransactionHistory": True}
        return (await self._ask(shape, "getSignatureStatuses", [transaction_id], options)).value[0]

    async def broadcast(self, raw_base64: str) -> None:
        """One request, since the sender counts each. The same bytes land at most once."""
        try:
            await self._call_once(
                "sendTransaction", (raw_base64, {"encoding": "base64", "preflightCommitment": "confirmed"})
            )
        except ServiceRefusal as refusal:
            if not re.search(r"already ?(been )?processed", refusal.details.get("service_message", ""), re.I):
                raise

    async def _identify(self) -> Cluster:
        genesis = await self._ask(str, "getGenesisHash")
        if cluster := cluster_named(f"solana:{genesis[:32]}"):
            return cluster
        message = "The rpc_url under [chains.solana] serves neither Solana's mainnet nor its devnet."
        raise PairwardenError("NOT_CONFIGURED", message, details={"genesis_hash": quoted(genesis, 44)})

    async def _ask(self, shape: type[T], method: str, *params: Any) -> T:
        return _read(shape, await self._call(method, *params), method)

    async def _call(self, method: str, *params: Any) -> Any:
        try:
            return await with_retries(lambda: self._call_once(method, params))
        except NeverSent as error:
            if error.code != "RATE_LIMITED" or error.details["retry_after_seconds"] > RATE_PAUSE_SECONDS:
                raise
        await anyio.sleep(RATE_PAUSE_SECONDS)
        return await with_retries(lambda: self._call_once(method, params))

    async def _call_once(self, method: str, params: tuple[Any, ...]) -> Any:
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        reply = await self._http.send("The Solana node", "POST", self.settings.rpc_url, body=request)
        if reply.status == 429:
            raise reply.rate_limited(RATE_PAUSE_SECONDS)
        answer = reply.json if isinstance(reply.json, dict) else {}
        if reply.status < 500 and isinstance(error := answer.get("error"), dict):
            code = error.get("code")
            details = {"service_message": quoted(error.get("message")), "rpc_code": code if type(code) is int else None}
            kind = ReplyLost if code == _BEHIND else ServiceRefusal
            raise kind("UPSTREAM_UNAVAILABLE", f"The Solana node refused {method}.", details=details)
        if not reply.ok or "result" not in answer:
            raise reply.unusable()
        return answer["result"]


def known_cluster(context: AgentContext) -> Cluster | None:
    """What the node that is set has said, if it has been asked."""
    settings = context.settings.solana
    return None if settings is None else _clusters_served.get(context.http, {}).get(settings.rpc_url)


def _other_cluster(wanted: Cluster, served: Cluster) -> PairwardenError:
    return PairwardenError(
        "NOT_CONFIGURED",
        f"This payment is on {wanted.name}, and the rpc_url under [chains.solana] serves {served.name}.",
        next_step=f"Choose another seller, or ask the owner for an rpc_url that serves {wanted.name}.",
        details={"chain": wanted.name},
    )


def is_transaction_id(text: object) -> TypeGuard[str]:
    return isinstance(text, str) and _TRANSACTION_ID.fullmatch(text) is not None


def transaction_bytes(landed: Landed) -> bytes:
    return _decoded(landed.transaction[0])


def _decoded(text: str) -> bytes:
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        raise ReplyLost("UPSTREAM_UNAVAILABLE", "The Solana node sent data that is not base64.") from None


def _read(shape: type[T], value: object, method: str) -> T:
    try:
        checked: T = _reader(shape).validate_python(value)  # type: ignore[arg-type]  # a type is hashable
    except ValidationError:
        raise _unreadable(method) from None
    return checked


@cache
def _reader(shape: Any) -> TypeAdapter[Any]:
    return TypeAdapter(shape)


def _unreadable(method: str) -> ReplyLost:
    return ReplyLost("UPSTREAM_UNAVAILABLE", f"The Solana node's answer to {method} cannot be read.")
