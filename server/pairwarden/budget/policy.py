"""A delegation policy, judged by what it permits."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any

from pydantic import BaseModel, ConfigDict, field_serializer, field_validator

from pairwarden.budget.money import DOLLAR_NAMES
from pairwarden.settings.model import Settings
from pairwarden.text import optional_amount_text

ALLOW_LISTS = ("allowed_skill_keys", "allowed_service_ids")
DENY_LISTS = ("denied_skill_keys", "denied_service_ids")
AMOUNTS = ("per_transaction_limit", "daily_spend_limit")
MONEY_FIELDS = (*AMOUNTS, "currency")

# An empty allow list allows everything, so two lists with nothing in common must not meet in one.
NOTHING = "pairwarden.nothing-allowed"


class Policy(BaseModel):
    """With every field at its default, it permits everything."""

    model_config = ConfigDict(frozen=True)

    per_transaction_limit: Decimal | None = None
    daily_spend_limit: Decimal | None = None
    currency: str | None = None
    allowed_skill_keys: tuple[str, ...] = ()
    denied_skill_keys: tuple[str, ...] = ()
    allowed_service_ids: tuple[str, ...] = ()
    denied_service_ids: tuple[str, ...] = ()

    @field_validator(*ALLOW_LISTS, *DENY_LISTS, mode="before")
    @classmethod
    def _as_sorted_set(cls, names: Any) -> Any:
        return sorted(set(map(str, names))) if isinstance(names, list | tuple | set) else names or ()

    @field_serializer(*AMOUNTS, when_used="json")
    def _plain_digits(self, amount: Decimal | None) -> str | None:
        return optional_amount_text(amount)

    @staticmethod
    def of_owner(settings: Settings) -> "Policy":
        limits = settings.limits
        lists = (getattr(limits, name) for name in ALLOW_LISTS + DENY_LISTS)
        return policy_of(limits.per_transaction, limits.daily, settings.market.currency, *lists)

    @property
    def in_dollars(self) -> bool:
        return self.currency is None or self.currency.upper() in DOLLAR_NAMES

    def as_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def changed(self, changes: Mapping[str, Any]) -> "Policy":
        return Policy(**{**dict(self), **changes})

    def values_of(self, fields: Iterable[str]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in fields}

    def where_tighter_than(self, other: "Policy") -> "Policy":
        """Only the rules that it adds to `other`."""
        added = {name: set(getattr(self, name)) - set(getattr(other, name)) for name in DENY_LISTS}
        return Policy(**self.values_of((*other.loosens(self), *(() if self.in_dollars else MONEY_FIELDS))) | added)

    def rule_against(self, skill_key: str, service_id: str) -> str | None:
        """The name of the list that rules a service out. A deny list wins."""
        for name, value in zip(DENY_LISTS, (skill_key, service_id), strict=True):
            if value in getattr(self, name):
                return name
        for name, value in zip(ALLOW_LISTS, (skill_key, service_id), strict=True):
            if getattr(self, name) and value not in getattr(self, name):
                return name
        return None

    def within(self, other: "Policy") -> "Policy":
        """Permits only what both permit. Amounts in a currency that we cannot value become 0."""
        if other == UNRESTRICTED:
            return self
        fields: dict[str, Any] = {"currency": (other.in_dollars and other.currency) or self.currency}
        for name in AMOUNTS:
            theirs = getattr(other, name) if other.in_dollars else Decimal(0)
            fields[name] = min((a for a in (getattr(self, name), theirs) if a is not None), default=None)
        for name in DENY_LISTS:
            fields[name] = getattr(self, name) + getattr(other, name)
        for name in ALLOW_LISTS:
            ours, others = getattr(self, name), getattr(other, name)
            fields[name] = (set(ours) & set(others) or {NOTHING}) if ours and others else ours or others
        return Policy(**fields)

    def loosens(self, other: "Policy") -> list[str]:
        """The fields in which this permits something that `other` does not."""
        loosened = []
        for name in AMOUNTS:
            new, old = getattr(self, name), getattr(other, name)
            if old is not None and (new is None or new > old):
                loosened.append(name)
        for name in ALLOW_LISTS:
            new, old = set(getattr(self, name)), set(getattr(other, name))
            if old and (not new or new - old - {NOTHING}):
                loosened.append(name)
        loosened += [name for name in DENY_LISTS if set(getattr(other, name)) - set(getattr(self, name))]
        if other.currency is not None and (self.currency or "").upper() != other.currency.upper():
            loosened.append("currency")
        return loosened


UNRESTRICTED = Policy()


@lru_cache(maxsize=256)
def policy_of(
    per_transaction: Decimal | None, daily: Decimal | None, currency: str | None = None, *lists: tuple[str, ...]
) -> Policy:
    """Cached, since every quote asks for the same few. `lists` are the allow lists, then the deny lists."""
    named = dict(zip(ALLOW_LISTS + DENY_LISTS, lists, strict=False))
    return Policy(per_transaction_limit=per_transaction, daily_spend_limit=daily, currency=currency, **named)
