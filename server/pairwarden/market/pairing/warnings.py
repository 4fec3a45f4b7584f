"""What the owner should know about a pairing, in the commands, in the console and as notifications."""

from collections.abc import Iterator
from dataclasses import dataclass

from pairwarden.market.pairing.record import PairingRecord
from pairwarden.notifications import Notice, as_plain_text
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.settings.model import Settings
from pairwarden.text import quoted

SHOWN_SECONDS = 7 * 24 * 3600
SHARED = (
    "Another program has got a token for this pairing, as a second computer with the same agent key does. "
    "Each new token ends the other's."
)
ONE_KEY_EACH = "Stop the other one, or give it a key of its own with `pairwarden keys rotate agent` there."

_LOOSENED = "Someone loosened or resumed it at the market. What was set here still holds, and Pairwarden puts it back."
_WHO_HAS_THE_KEY = "If that was not you, change the market's API key."
_FIXED_AT_PAIRING = ("agent_role", "agent_did", "agent_provider")


@dataclass(frozen=True)
class PairingWarning:
    message: str
    next_step: str


def of_pairing(agent: str, record: PairingRecord, settings: Settings | None, now: float) -> Iterator[PairingWarning]:
    """`settings` is None while they cannot be read."""
    if record.is_gone:
        return
    whose = _naming(agent, record)
    if record.is_being_revoked and record.market.status == "paused":
        message = "The market will not revoke it while orders are open, so it is paused there."
        yield PairingWarning(message, f"`pairwarden pairings revoke {whose}` names those orders.")
    elif record.status_to_send() or (settings and record.sync_at and record.policy_to_send(settings)):
        message = "The market has not confirmed the last change, which holds here all the same."
        yield PairingWarning(message, "A running server tells it as soon as it can.")
    if _is_recent(record.loosened_at, now):
        yield PairingWarning(_LOOSENED, _WHO_HAS_THE_KEY)
    if is_shared(record, now):
        yield PairingWarning(SHARED, ONE_KEY_EACH)
    if settings is not None and (reset := _reset_command(agent, record, settings)):
        message = "Its limits were set elsewhere, and are stricter than the settings."
        yield PairingWarning(message, f"To use the settings instead, run {reset}.")
    if settings is not None and (outdated := needs_new_pairing(agent, record, settings)):
        yield outdated


def is_shared(record: PairingRecord, now: float) -> bool:
    return _is_recent(record.shared_at, now)


def _reset_command(agent: str, record: PairingRecord, settings: Settings) -> str | None:
    """For a pairing that is stricter than the settings for a reason that is not ours, as after restoring keys."""
    wanted = record.wanted_policy(settings)
    own = record.own_policy(settings).changed({"currency": wanted.currency} if wanted.in_dollars else {})
    if not own.loosens(wanted):
        return None
    whose = _naming(agent, record) if len(settings.market.machines) > 1 or agent != DEFAULT_AGENT else ""
    return f"`pairwarden pairings set-policy {whose}{' ' if whose else ''}--reset`"


def advice_on_limits(agent: str, record: PairingRecord, settings: Settings) -> str | None:
    """For the model."""
    cause = "The pairing's limits were set on another computer or at the market, and are stricter than the owner's"
    return (
        f"{cause} settings. To use the settings, the owner runs {reset}."
        if (reset := _reset_command(agent, record, settings))
        else None
    )


def needs_new_pairing(agent: str, record: PairingRecord, settings: Settings) -> PairingWarning | None:
    for name in _FIXED_AT_PAIRING:
        wanted, paired = getattr(settings.market, name), getattr(record.identity, name)
        if name in settings.market.model_fields_set and wanted not in (None, paired):
            return PairingWarning(
                f'It was made with {name} "{quoted(paired, 100)}". The new setting needs a new pairing.',
                f"Run `pairwarden pairings revoke {_naming(agent, record)}`, and let the agent pair again.",
            )
    return None


def notices(agent: str, before: PairingRecord, after: PairingRecord) -> Iterator[Notice]:
    about, machine = f"{agent}:{after.machine_id}", as_plain_text(after.machine_id)
    if after.loosened_at not in (None, before.loosened_at):
        yield Notice(f"loosened:{about}", f"The pairing with {machine} was changed", f"{_LOOSENED} {_WHO_HAS_THE_KEY}")
    if after.shared_at != before.shared_at:
        yield Notice(f"shared:{about}", f"The pairing with {machine} is used elsewhere", f"{SHARED} {ONE_KEY_EACH}")


def _is_recent(moment: float | None, now: float) -> bool:
    return moment is not None and now < moment + SHOWN_SECONDS


def _naming(agent: str, record: PairingRecord) -> str:
    return record.machine_id + ("" if agent == DEFAULT_AGENT else f" --agent {agent}")
