"""One request to the market, as its handlers see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.alias_generators import to_camel

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.market.knobs import Knobs, read_knobs
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

_DEFAULT_PAGE = 100
_STATUS_BY_PREFIX = {
    ("VALIDATION_",): 400,
    ("AUTH_", "AGENT_AUTH_", "AGENT_PAIRING_PROOF_"): 401,
    ("PAYMENT_REQUIRED",): 402,
    ("AGENT_POLICY_", "AGENT_SPEND_", "AGENT_DAILY_"): 403,
    ("NOT_FOUND",): 404,
    ("IOT_REPLAY_",): 410,
    ("PAYMENT_RPC_ERROR",): 502,
}


class Refusal(Exception):
    """An error reply. Raising it undoes whatever the request had done; returning it does not."""

    def __init__(self, code: str, message: str, details: Json | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.details = details

    @property
    def status(self) -> int:
        return next((status for start, status in _STATUS_BY_PREFIX.items() if self.code.startswith(start)), 409)


class Body(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, strict=True, allow_inf_nan=False)


BodyT = TypeVar("BodyT", bound=Body)


@dataclass
class Call:
    world: World
    knobs: Knobs
    now: float
    path: Mapping[str, str] = field(default_factory=dict)
    query: Mapping[str, str] = field(default_factory=dict)
    token: str | None = None
    last_event_id: str | None = None
    provider_urls: Json = field(default_factory=dict)  # those among the provider credentials of this run
    base_url: str = ""
    json: Any = field(default_factory=dict)
    outside_receipts: dict[str, Json | None] = field(default_factory=dict)

    @classmethod
    def begin(cls, world: World) -> "Call":
        return cls(world, read_knobs(world), world.now())

    @property
    def timestamp(self) -> str:
        return iso(self.now)

    def body(self, shape: type[BodyT]) -> BodyT:
        try:
            return shape.model_validate(self.json)
        except ValidationError as error:
            faults = (f"{'.'.join(map(str, each['loc'])) or 'body'}: {each['msg']}" for each in error.errors())
            raise Refusal("VALIDATION_ERROR", "; ".join(faults)) from None

    def load(self, kind: str, key: str) -> Json:
        document = self.world.store.get(f"market/{kind}", key)
        if document is None:
            raise Refusal("NOT_FOUND", f"No such {kind}: {key}.")
        return document

    def stored_page(self, kind: str, *, group: str = "", newest_first: bool = False) -> Json:
        after, limit = self._paging()
        rows = self.world.store.page(
            f"market/{kind}", group=group, after=after, limit=limit + 1, newest_first=newest_first
        )
        return _page(rows, limit)

    def page(self, items: Sequence[Any]) -> Json:
        after, limit = self._paging()
        return _page(list(enumerate(items, 1))[after:], limit)

    def _paging(self) -> tuple[int | None, int]:
        largest = self.knobs.largest_limit
        limit, cursor = self.query.get("limit", str(min(_DEFAULT_PAGE, largest))), self.query.get("cursor")
        if not _is_count(limit) or not 1 <= int(limit) <= largest:
            raise Refusal("VALIDATION_ERROR", f"limit must be from 1 to {largest}.")
        if cursor is not None and not (cursor.startswith("c") and _is_count(cursor[1:])):
            raise Refusal("VALIDATION_ERROR", "cursor is not one that this market gave.")
        return int(cursor[1:]) if cursor else None, min(int(limit), self.knobs.max_page_size)


def _is_count(text: str) -> bool:
    return text.isdecimal() and len(text) < 16


def _page(rows: Sequence[tuple[int, Any]], limit: int) -> Json:
    more = {"nextCursor": f"c{rows[limit - 1][0]}"} if len(rows) > limit else {}
    return {"items": [item for _, item in rows[:limit]], **more}
