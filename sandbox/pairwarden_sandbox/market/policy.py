"""A pairing's delegation policy: its lists and its limits."""

from decimal import Decimal

from pydantic import Field

from pairwarden_sandbox.market.call import Body, Call, Refusal
from pairwarden_sandbox.market.service import Service
from pairwarden_sandbox.store import Json

_DAY = 86_400
_TICK = 1e-6
_DOLLARS = (None, "USD", "USDC", "USDT")


class Policy(Body):
    allowed_skill_keys: list[str] = Field(default_factory=list)
    denied_skill_keys: list[str] = Field(default_factory=list)
    allowed_service_ids: list[str] = Field(default_factory=list)
    denied_service_ids: list[str] = Field(default_factory=list)
    per_transaction_limit: float | None = Field(default=None, ge=0)
    daily_spend_limit: float | None = Field(default=None, ge=0)
    currency: str | None = None


def check_lists(call: Call, pairing: Json, service: Service) -> None:
    if not call.knobs.enforce_limits:
        return
    policy = pairing["delegationPolicy"]
    for kind, value in (("SkillKeys", service.skill_key), ("ServiceIds", service.id)):
        denied, allowed = f"denied{kind}", f"allowed{kind}"
        if value in policy[denied]:
            raise _refusal(call, "AGENT_POLICY_DENIED", "this service", rule=denied)
        if policy[allowed] and value not in policy[allowed]:
            raise _refusal(call, "AGENT_POLICY_DENIED", "this service", rule=allowed)


def check_limits(call: Call, pairing: Json, price: Decimal, currency: str, *, counted: Decimal) -> None:
    """`counted` is how much of the price the daily total has in it already."""
    if not call.knobs.enforce_limits or not price:
        return
    policy = pairing["delegationPolicy"]
    are_dollars = call.knobs.usd_admits_tokens and {policy["currency"], currency} <= set(_DOLLARS)
    if policy["currency"] not in (None, currency) and not are_dollars:
        raise _refusal(call, "AGENT_POLICY_DENIED", f"spending {currency}", rule="currency")
    limit = policy["perTransactionLimit"]
    if limit is not None and price > Decimal(str(limit)):
        raise _refusal(call, "AGENT_SPEND_LIMIT_EXCEEDED", "so much at once", limit=limit)
    limit = policy["dailySpendLimit"]
    if limit is not None and price > counted:
        spent = _spent_today(call, pairing["id"])
        if spent + price - counted > Decimal(str(limit)):
            raise _refusal(call, "AGENT_DAILY_LIMIT_EXCEEDED", "more today", limit=limit, spent=float(spent))


def count_spending(call: Call, pairing_id: str, amount: Decimal) -> None:
    """Running totals keyed by time make any window two look-ups, however many orders there are."""
    if amount:
        latest = _running_total(call, pairing_id)
        time = max(call.now, latest["time"])
        entry = {"time": time, "total": str(Decimal(latest["total"]) + amount)}
        call.world.store.put("market/spending", _key(pairing_id, time), entry)


def _spent_today(call: Call, pairing_id: str) -> Decimal:
    rolling = call.knobs.daily_window == "rolling"
    before = _running_total(call, pairing_id, call.now - _DAY if rolling else call.now // _DAY * _DAY - _TICK)
    return Decimal(_running_total(call, pairing_id)["total"]) - Decimal(before["total"])


def _running_total(call: Call, pairing_id: str, until: float = 1e12) -> Json:
    found = call.world.store.last_between("market/spending", _key(pairing_id, 0), _key(pairing_id, until))
    return found or {"time": 0, "total": "0"}


def _key(pairing_id: str, time: float) -> str:
    return f"{pairing_id}/{time:020.6f}"


def _refusal(call: Call, code: str, what: str, **details: object) -> Refusal:
    message = f"The delegation policy does not allow {what}."
    return Refusal(code, message, details if call.knobs.refusal_details else None)
