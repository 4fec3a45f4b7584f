"""What the command line has answered in advance."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Answers:
    url: str | None = None
    machines: Sequence[str] = ()
    per_transaction: str | None = None
    daily: str | None = None
    monthly: str | None = None
    approval_above: str | None = None
    nodes: Sequence[str] = ()  # CHAIN, or CHAIN=URL
    notify: Sequence[str] = ()  # the word desktop, or Apprise URLs
    env_file: Path | None = None
    ignore_shell: bool = False
    passphrase_file: Path | None = None
