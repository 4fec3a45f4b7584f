"""Changes limits, in config.toml or in a fleet agent's profile. A change applies to the next purchase."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

from pydantic import ValidationError

from pairwarden.errors import PairwardenError
from pairwarden.runtime import Runtime
from pairwarden.settings.editing import edit_config, merge
from pairwarden.settings.installation import DEFAULT_AGENT, Installation
from pairwarden.settings.limit_values import deadline_text, duration_text, read_seller_id
from pairwarden.settings.limits import Limits, SellerLimits
from pairwarden.settings.loading import ENVIRONMENT
from pairwarden.settings.values import is_unset, tidy
from pairwarden.store import agents, audit
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text

LABELS = {
    "per_transaction": "Limit per purchase",
    "daily": "Daily limit",
    "monthly": "Monthly limit",
    "overall_daily": "Daily limit for all agents",
    "approval_above": "Approval needed above",
    "purchases_per_hour": "Paid purchases an hour",
    "until": "Spending ends",
    "repeat_window": "Repeat window",
    "allowed_payees": "Allowed payees",
}
UNSET = ("", "none")


@dataclass(frozen=True)
class Change:
    name: str
    before: Any
    after: Any
    overridden_by: str | None  # where the value that still applies comes from, if it is not the one that was saved


async def change_limits(
    runtime: Runtime, typed: Mapping[str, str], *, by: str, agent: str = DEFAULT_AGENT, seller_id: str | None = None
) -> list[Change]:
    """`typed` holds values as a person wrote them; a blank or "none" removes one. All are saved, or none."""
    wanted = {name: _read(name, text, agent, seller_id) for name, text in typed.items()}
    stored = {name: _stored(name, value) for name, value in wanted.items()}
    changes = stored if seller_id is None else {"sellers": {seller_id: stored}}
    try:
        before = values_of((await runtime.agent(agent)).context.settings.limits, seller_id)
    except PairwardenError as error:
        if error.code != "NOT_CONFIGURED":  # this may be the very change that fixes the settings
            raise
        before = {}

    summary = [f"{name} = {as_typed(name, value) or 'none'}" for name, value in wanted.items()]

    def save(tx: Transaction) -> None:
        if agent == DEFAULT_AGENT:
            # Inside the write, so that two changes take turns and none is left out of the log.
            audit.record(tx, agent, "limits.changed", seller_id or "", by=by, to="; ".join(summary))
            edit_config(runtime.installation, {"limits": changes})
        else:
            profile = dict(agents.get(tx, agent).profile)
            merge(profile, changes)
            agents.change_profile(tx, agent, agents.Profile(**profile))

    await runtime.store.write(save)
    after = values_of((await runtime.agent(agent)).context.settings.limits, seller_id)
    return [
        Change(name, before.get(name), after[name], _overridden_by(runtime.installation, agent, name, value, after))
        for name, value in wanted.items()
    ]


def values_of(limits: Limits, seller_id: str | None = None) -> dict[str, Any]:
    table = limits if seller_id is None else limits.sellers.get(seller_id, SellerLimits())
    return {name: value for name, value in table if name in LABELS}


def as_typed(name: str, value: Any) -> str:
    """The text that would set this value."""
    stored = deadline_text(value) if isinstance(value, datetime) else _stored(name, value)
    return ", ".join(stored) if isinstance(stored, list) else "" if stored is None else str(stored)


def _read(name: str, text: str, agent: str, seller_id: str | None) -> Any:
    if seller_id is not None:
        try:
            read_seller_id(seller_id)
        except ValueError as error:
            raise _invalid(f"The seller {error}.", name="seller") from None
        if name not in SellerLimits.model_fields:
            raise _invalid(f"{LABELS[name]} cannot be set for one seller.", "Set it in a change of its own.", name)
    elif name == "overall_daily" and agent != DEFAULT_AGENT:
        raise _invalid(f"{LABELS[name]} cannot be set for one agent.", "Set it without naming an agent.", name)
    if tidy(text).lower() in UNSET:
        return None
    try:
        return getattr(Limits.model_validate({name: text}), name)
    except ValidationError as error:
        reason = error.errors(include_input=False)[0]["msg"].removeprefix("Value error, ")
    raise _invalid(f"{LABELS[name]}: the value {reason}.", name=name)


def _stored(name: str, value: Any) -> Any:
    if isinstance(value, Decimal):
        return amount_text(value)
    if isinstance(value, datetime):
        return value.isoformat()  # with its offset, so that a server in another time zone agrees
    if isinstance(value, tuple):
        return list(value)
    return duration_text(value) if name == "repeat_window" and value else value


def _overridden_by(
    installation: Installation, agent: str, name: str, wanted: Any, applies: Mapping[str, Any]
) -> str | None:
    if applies[name] == wanted or (wanted is None and not applies[name]):
        return None
    if agent != DEFAULT_AGENT:
        return "config.toml, whose value every agent gets by default"
    for variable, path in ENVIRONMENT.items():
        if path == ("limits", name) and not is_unset(installation.environ.get(variable, "")):
            return f"the environment variable {variable}"
    return "your real settings, or the sandbox's defaults"


def _invalid(message: str, next_step: str = "Correct it and try again.", name: str = "") -> PairwardenError:
    details = {"setting": name}
    return PairwardenError("INVALID_ARGUMENTS", f"{message} Nothing was changed.", next_step=next_step, details=details)
