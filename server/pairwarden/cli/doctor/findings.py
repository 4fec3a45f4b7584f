"""One result of a check, and how it looks in a terminal."""

import re
import shutil
import textwrap
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from pairwarden.cli.output import counted, for_the_owner, plain, say
from pairwarden.errors import PairwardenError

Status = Literal["ok", "warn", "fail", "skip"]

_STYLES = {"ok": "green", "warn": "yellow", "fail": "bold red", "skip": "dim"}
_MARGIN = 17
_BACK_TO_DOCTOR = re.compile(r"[^.]*`pairwarden doctor`[^.]*\.")


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    message: str
    mend: str | None = None


def failure(check: str, error: PairwardenError, mend: str, about: str = "") -> Finding:
    """An error's own advice, addressed to the owner; `mend` where that advice is for a model or leads back here."""
    advice = _BACK_TO_DOCTOR.sub("", error.next_step.replace(", then check with `pairwarden doctor`", ""))
    if (addressed := for_the_owner(advice)) != advice:
        mend = addressed
    return Finding(check, "fail", f"{about}{error.message}", mend)


def print_finding(finding: Finding) -> None:
    first, *rest = _wrap(finding.message)
    say(plain(f"{finding.status:<5}", _STYLES[finding.status]), plain(f"{finding.check:<12}", "bold"), first)
    for line in rest:
        say(" " * _MARGIN, line)
    for line in _wrap(f"Mend: {finding.mend}") if finding.mend else ():
        say(" " * _MARGIN, plain(line, "cyan"))


def print_verdict(findings: list[Finding]) -> None:
    counts = Counter(finding.status for finding in findings)
    say("")
    say(
        f"{counted(counts['fail'], 'failure')}, {counted(counts['warn'], 'warning')}.",
        style="bold red" if counts["fail"] else "green",
    )


def _wrap(text: str) -> list[str]:
    """Breaks between words, and never inside a command or a path, so that those can be copied."""
    width = max(shutil.get_terminal_size().columns - _MARGIN, 40)
    glued = re.sub(r"`[^`]*`", lambda command: command[0].replace(" ", "\0"), text)
    return [
        line.replace("\0", " ") for line in textwrap.wrap(glued, width, break_long_words=False, break_on_hyphens=False)
    ]
