"""Takes known secrets out of text, because services echo them back.

One registry serves the whole process, as logging does. A secret is remembered each time it is
loaded, made or sent, so the short-lived ones can be forgotten oldest first and memory stays flat.
"""

import json
import threading
from collections import OrderedDict
from itertools import chain, pairwise
from typing import Any

from pairwarden.redaction.finder import Finder, Secret

REDACTED = "[redacted]"
MAX_SHORT_LIVED = 1024
MAX_FOREIGN = 64
MIN_SECRET_LENGTH = 6  # anything shorter would match ordinary words


class _Registry:
    def __init__(self) -> None:
        self.finder = Finder()
        self._lock = threading.Lock()
        self._permanent: dict[str, Secret] = {}
        self._ours: OrderedDict[str, Secret] = OrderedDict()
        self._foreign: OrderedDict[str, Secret] = OrderedDict()
        self._forgotten = 0.0  # what the finder still knows beyond these, as a share of what they may hold

    def add(self, text: str, permanent: bool, foreign: bool) -> None:
        recent, most = (self._foreign, MAX_FOREIGN) if foreign else (self._ours, MAX_SHORT_LIVED)
        with self._lock:
            if text in self._permanent:
                return
            if (secret := recent.pop(text, None)) is None:
                self.finder.add(secret := Secret.of(text))
            (self._permanent if permanent else recent)[text] = secret
            if len(recent) > most:
                recent.popitem(last=False)
                self._forgotten += 1 / most
            if self._forgotten >= 0.5:
                self.finder = Finder(chain(self._permanent.values(), self._ours.values(), self._foreign.values()))
                self._forgotten = 0


_registry = _Registry()


def remember(secret: str | None, *, permanent: bool = False, foreign: bool = False) -> None:
    """`foreign`: a result named it. A seller can name any number of those, so they never displace our own."""
    if secret and len(secret) >= MIN_SECRET_LENGTH:
        _registry.add(secret, permanent, foreign)


def finder() -> Finder:
    """It never forgets what is known now, so a long download can keep it. The registry moves on to a new one."""
    return _registry.finder


def scrub(text: str) -> str:
    if not (spans := _registry.finder.find_in_text(text)):
        return text
    return REDACTED.join(text[start:end] for (_, start), (end, _) in pairwise([(0, 0), *spans, (len(text), 0)]))


def scrub_json(value: Any) -> Any:
    """The same JSON value without secrets, in keys as well as in values."""
    text = json.dumps(value, ensure_ascii=False)
    return value if scrub(text) == text else _scrub_each(value)


def _scrub_each(value: Any) -> Any:
    if isinstance(value, dict):
        return {_scrub_each(key): _scrub_each(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_scrub_each(item) for item in value]
    text = value if isinstance(value, str) else json.dumps(value)  # a secret of digits may come back as a number
    return value if (clean := scrub(text)) == text else clean
