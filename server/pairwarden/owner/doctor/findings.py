"""One result of a check."""

import re
from dataclasses import dataclass
from typing import Literal

from pairwarden.errors import PairwardenError
from pairwarden.owner.advice import for_the_owner

Status = Literal["ok", "warn", "fail", "skip"]

_BACK_TO_DOCTOR = re.compile(r"[^.]*`pairwarden doctor`[^.]*\.")


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    message: str
    fix: str | None = None


def failure(check: str, error: PairwardenError, fix: str, about: str = "") -> Finding:
    """An error's own advice, addressed to the owner; `fix` where that advice is for a model or leads back here."""
    advice = _BACK_TO_DOCTOR.sub("", error.next_step.replace(", then check with `pairwarden doctor`", ""))
    if (addressed := for_the_owner(advice)) != advice:
        fix = addressed
    return Finding(check, "fail", f"{about}{error.message}", fix)
