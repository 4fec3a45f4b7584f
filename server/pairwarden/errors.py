"""The one error object, for the model and for the owner.

    PairwardenError        a refusal or failure, with a stable code
    ├── ServiceRefusal     a service answered no; the request had no effect
    ├── NeverSent          the service was not reached, or turned the request away unread
    ├── ReplyLost          the request went out and no usable answer came back; it may have had its effect
    ├── InDoubt            money may have moved, and the error already says what to do about that
    └── StoreUnavailable   our own records cannot be read or written
        └── CommitUnknown  and the last write may or may not have been stored

An error does not know what was charged. That is derived from its purchase, where the error is shown.

`message` and `next_step` are always our words. What a service said goes in `details`.
Write an owner's command as `pairwarden ...` in backticks: `Installation.spell` makes it pasteable.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

NOTABLE_SKEW_SECONDS = 60

Retry = Literal["now", "later", "after_change", "after_owner", "never"]
Charged = Literal["no", "yes", "unknown"]


@dataclass(frozen=True)
class Advice:
    """What an error code means, and what to do when nothing more specific is known."""

    retry: Retry
    meaning: str
    next_step: str


_DOCTOR = "Ask the owner to run `pairwarden doctor`."

CHECK_INPUT = (
    "Check the input with describe_service. If it fits, and details.service_message asks for another, the listing "
    "is out of date: send that input, with skip_input_check=true and a new idempotency_key."
)

OWN_CODES: Mapping[str, Advice] = {
    "INVALID_ARGUMENTS": Advice(
        "after_change", "An argument is missing, unknown or malformed.", "Correct it and call again."
    ),
    "NOT_CONFIGURED": Advice("after_owner", "A setting is missing or cannot be read.", _DOCTOR),
    "NOT_FOUND": Advice("after_change", "Nothing has that id.", "Use an id from a recent search, list or status call."),
    "MACHINE_NOT_ALLOWED": Advice(
        "after_change", "The owner has not named this machine.", "Use a machine that get_status lists."
    ),
    "KEYS_LOCKED": Advice("after_owner", "The stored keys cannot be unlocked.", _DOCTOR),
    "STORE_UNAVAILABLE": Advice(
        "after_owner", "The records are locked, damaged, full or too new, so nothing is spent.", _DOCTOR
    ),
    "FROZEN": Advice(
        "after_owner",
        "The owner has frozen Pairwarden, so nothing is signed, paid or changed at a service.",
        "Stop. Only the owner can lift this, with `pairwarden unfreeze`.",
    ),
    "APPROVAL_REQUIRED": Advice(
        "after_owner",
        "The owner must approve this first.",
        "Ask the owner to approve it, call wait_for_owner, and then make the same call again.",
    ),
    "APPROVAL_DENIED": Advice(
        "never", "The owner said no.", "Do not ask again. Tell the user, or choose something else."
    ),
    "AGENT_POLICY_DENIED": Advice(
        "after_change",
        "An allow list, a deny list or the end date for spending rules this out.",
        "Choose a quote that search_market marks as allowed.",
    ),
    "AGENT_SPEND_LIMIT_EXCEEDED": Advice(
        "after_change",
        "The price is above the limit for one purchase.",
        "Choose something cheaper, or ask the owner to raise the limit.",
    ),
    "AGENT_DAILY_LIMIT_EXCEEDED": Advice(
        "later",
        "The price is above what is left of the daily or monthly limit.",
        "Choose something cheaper, or wait until earlier spending no longer counts.",
    ),
    "POLICY_EXCEEDS_OWNER": Advice(
        "after_change",
        "The pairing's policy would allow more than the owner's settings do.",
        "Stay within the limits that get_status shows. Only the owner can change config.toml.",
    ),
    "MAX_PRICE_EXCEEDED": Advice(
        "after_change",
        "The price is above the call's max_price.",
        "Choose something cheaper, or call again with a higher max_price if the user agrees.",
    ),
    "PRICE_CHANGED": Advice(
        "after_change",
        "The payment terms differ from the quote. Nothing was signed.",
        "Search again for a fresh quote, or choose another seller.",
    ),
    "UNSUPPORTED_PAYMENT": Advice(
        "after_change",
        "The seller wants a currency, a token or a way of paying that is not supported.",
        "Choose another seller. The owner can add a dollar token under [tokens] in config.toml.",
    ),
    "IDEMPOTENCY_CONFLICT": Advice(
        "after_change",
        "This idempotency_key already belongs to a different purchase.",
        "Use a new idempotency_key for a new purchase.",
    ),
    "CHALLENGE_REFUSED": Advice(
        "after_owner",
        "The service asked for a signature that could be misused. Nothing was signed.",
        "Do not retry. Ask the owner to check the service's URL with `pairwarden doctor`.",
    ),
    "INSUFFICIENT_FUNDS": Advice(
        "after_owner",
        "The paying wallet holds too little.",
        "Ask the owner to fund the address in details, then make the same call again.",
    ),
    "GAS_TOO_EXPENSIVE": Advice(
        "later",
        "The network fee (gas) is above the owner's limit.",
        "Try again later, or ask the owner to raise max_gas_fee for this chain.",
    ),
    "WALLET_BLOCKED": Advice(
        "after_owner",
        "An earlier transfer from the wallet is signed and not sent, and a new one would wait behind it.",
        "Ask the owner to send or cancel it. `pairwarden wallet` shows it.",
    ),
    "PAYMENT_ACTION_REQUIRED": Advice(
        "after_owner",
        "Pairwarden does not pay this way by itself, so a person must pay.",
        "Give the owner the instructions in details, then make the same call again.",
    ),
    "PAYMENT_REJECTED": Advice(
        "after_owner",
        "The seller refused a signed payment. It can still cash it, so the budget stays held until it expires.",
        "Do not pay again. The owner can see where it stands with `pairwarden orders`.",
    ),
    "PAYMENT_EXPIRED": Advice(
        "after_change",
        "A signed payment expired with no result, and nobody can say whether it was cashed. It counts as spent.",
        "To buy it now, call again with a new idempotency_key.",
    ),
    "RESULTS_FULL": Advice(
        "after_owner",
        "The disk, or the space that the owner allows for bought files, is full, so nothing more is bought.",
        "Ask the owner to raise quota_bytes or lower keep_days, under [results] in config.toml.",
    ),
    "ORDER_FAILED": Advice(
        "after_change",
        "The seller could not deliver.",
        f"{CHECK_INPUT} If it was charged, dispute_order asks for a refund.",
    ),
    "RESULT_LOST": Advice(
        "never",
        "The purchase went through, but its result never came and the seller will not send it again.",
        "Tell the user. To buy it again on purpose, call with a new idempotency_key.",
    ),
    "OUTCOME_UNKNOWN": Advice(
        "later",
        "It is not known whether this went through. Any cost still counts against the budget.",
        "Do not buy again. Repeat the same call later, which never pays twice.",
    ),
    "PURCHASE_ABANDONED": Advice(
        "after_change",
        "The purchase was ended before it finished.",
        "Make the call again if it is still wanted.",
    ),
    "UPSTREAM_UNAVAILABLE": Advice(
        "later",
        "The service could not be reached, or gave no usable answer.",
        "Wait a minute and make the same call again.",
    ),
    "RATE_LIMITED": Advice(
        "later",
        "There were too many requests, purchases or waiting approvals.",
        "Wait details.retry_after_seconds, then call again.",
    ),
    "REPLY_TOO_LARGE": Advice(
        "after_change", "The service's reply is over the size limit.", "Ask the service for less at a time."
    ),
    "INTERNAL_ERROR": Advice(
        "after_owner", "Pairwarden itself failed.", "Ask the owner to look at pairwarden.log and report it."
    ),
}


class PairwardenError(Exception):
    def __init__(
        self,
        code: str,
        message: str | None = None,
        *,
        next_step: str | None = None,
        retry: Retry | None = None,
        details: Mapping[str, Any] | None = None,
        advice: Advice | None = None,
    ) -> None:
        """`advice` supplies the defaults for a code that is not one of `OWN_CODES`."""
        advice = advice or OWN_CODES[code]
        super().__init__(message or advice.meaning)
        self.code = code
        self.message = message or advice.meaning
        self.next_step = next_step or advice.next_step
        self.retry: Retry = retry or advice.retry
        self.retried = False  # so that retries within retries do not multiply
        self.details = {key: value for key, value in (details or {}).items() if value is not None}

    def __str__(self) -> str:
        return self.message

    def name_clocks(self, whose: str, skew: float, tolerated: float = NOTABLE_SKEW_SECONDS) -> bool:
        """For the refusal of something dated. `skew` is how far their clock is ahead. False if it is near enough."""
        if abs(seconds := round(skew)) <= tolerated:
            return False
        side = "ahead of" if seconds > 0 else "behind"
        self.message += f" The {whose}'s clock is {abs(seconds)} seconds {side} this computer's clock."
        self.details["clock_skew_seconds"] = seconds
        return True

    def as_dict(self, charged: Charged) -> dict[str, Any]:
        return Failure.of(self).as_dict(charged)


@dataclass(frozen=True)
class Failure:
    """An error as it is stored."""

    code: str
    message: str
    next_step: str
    retry: Retry
    details: dict[str, Any]

    @classmethod
    def of(cls, error: PairwardenError) -> "Failure":
        return cls(error.code, error.message, error.next_step, error.retry, dict(error.details))

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Failure":
        return cls(stored["code"], stored["message"], stored["next_step"], stored["retry"], stored["details"])

    def as_dict(self, charged: Charged) -> dict[str, Any]:
        about = {"code": self.code, "message": self.message, "next_step": self.next_step, "retry": self.retry}
        return about | {"charged": charged, "details": self.details}

    def as_error(self, kind: type[PairwardenError] = PairwardenError) -> PairwardenError:
        return kind(self.code, details=self.details, advice=Advice(self.retry, self.message, self.next_step))


class ServiceRefusal(PairwardenError):
    pass


class NeverSent(PairwardenError):
    pass


class ReplyLost(PairwardenError):
    pass


class InDoubt(PairwardenError):
    pass


class StoreUnavailable(PairwardenError):
    def __init__(self, message: str, *, next_step: str | None = None, retry: Retry | None = None) -> None:
        super().__init__("STORE_UNAVAILABLE", message, next_step=next_step, retry=retry)


class CommitUnknown(StoreUnavailable):
    pass
