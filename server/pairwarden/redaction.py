"""Takes known secrets out of text, because services echo them back.

One registry serves the whole process, as logging does. A secret is remembered each time it is
loaded, made or sent, so the short-lived ones can be forgotten oldest first and memory stays flat.
Pairing tokens and x402 payments are also known by their content, whichever process or day they are from.
"""

import base64
import json
import re
import threading
from collections import OrderedDict
from functools import lru_cache
from typing import Any
from urllib.parse import quote

REDACTED = "[redacted]"
MAX_SHORT_LIVED = 1024
MIN_SECRET_LENGTH = 6  # anything shorter would match ordinary words

# Text is probed at every 8th character. Wherever a secret lies, one probe falls wholly inside its
# last 15 characters, so the cost depends on the text alone and not on how many secrets are known.
_PROBE = 8
_TAIL = 2 * _PROBE - 1

BASE64_JSON = re.compile(r"eyJ[\w+/-]{16,}={0,2}(?:\.[\w-]+){0,2}", re.ASCII)

_lock = threading.Lock()
_permanent: set[str] = set()
_short_lived: OrderedDict[str, None] = OrderedDict()
_by_probe: dict[str, tuple[str, ...]] = {}
_too_short_to_probe: set[str] = set()


def remember(secret: str | None, *, permanent: bool = False) -> None:
    if not secret or len(secret) < MIN_SECRET_LENGTH:
        return
    with _lock:
        for spelling in _spellings(secret):
            _add(spelling, permanent)
        while len(_short_lived) > MAX_SHORT_LIVED:
            _forget(_short_lived.popitem(last=False)[0])


def scrub(text: str) -> str:
    suspects = set(_too_short_to_probe)
    for start in range(0, len(text) - _PROBE + 1, _PROBE):
        if found := _by_probe.get(text[start : start + _PROBE]):
            suspects.update(found)
    for secret in sorted(suspects, key=len, reverse=True):
        text = text.replace(secret, REDACTED)
    return BASE64_JSON.sub(_unless_credential, text) if "eyJ" in text else text


def known_secrets() -> list[str]:
    """In every spelling."""
    with _lock:
        return [*_permanent, *_short_lived]


def is_credential(token: str) -> bool:
    """For a match of `BASE64_JSON`. Other tokens stay: one may be the very thing that was bought."""
    for part in token.split(".")[:2]:
        digits = part.rstrip("=")
        content = base64.urlsafe_b64decode(digits[: len(digits) // 4 * 4])
        is_signed = b'"signature"' in content or (b'"payload"' in content and b'"transaction"' in content)
        if b'"agent-pairing-session"' in content or (b'"x402Version"' in content and is_signed):
            return True
    return False


def scrub_json(value: Any) -> Any:
    """The same JSON value without secrets, in keys as well as in values."""
    text = json.dumps(value)
    return value if scrub(text) == text else _scrub_each(value)


def _scrub_each(value: Any) -> Any:
    if isinstance(value, dict):
        return {scrub(key): _scrub_each(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_scrub_each(item) for item in value]
    return scrub(value) if isinstance(value, str) else value


def _unless_credential(found: re.Match[str]) -> str:
    return REDACTED if is_credential(found[0]) else found[0]


@lru_cache(maxsize=64)  # a token is remembered again with each request
def _spellings(secret: str) -> set[str]:
    if secret.startswith("0x") and len(secret) > _TAIL:
        return {secret[2:], secret[2:].lower(), secret[2:].upper()}
    in_json = {json.dumps(secret, ensure_ascii=escaped)[1:-1] for escaped in (True, False)}
    return {secret, *in_json, secret.replace("/", "\\/"), quote(secret, safe="", errors="replace")}


def _probes(secret: str) -> set[str]:
    tail = secret[-_TAIL:]
    return {tail[start : start + _PROBE] for start in range(_PROBE)}


def _add(secret: str, permanent: bool) -> None:
    if secret in _permanent:
        return
    is_new = secret not in _short_lived
    _short_lived.pop(secret, None)
    if permanent:
        _permanent.add(secret)
    else:
        _short_lived[secret] = None
    if not is_new:
        return
    if len(secret) < _TAIL:
        _too_short_to_probe.add(secret)
        return
    for probe in _probes(secret):
        _by_probe[probe] = (*_by_probe.get(probe, ()), secret)


def _forget(secret: str) -> None:
    if len(secret) < _TAIL:
        _too_short_to_probe.discard(secret)
        return
    for probe in _probes(secret):
        if others := tuple(known for known in _by_probe[probe] if known != secret):
            _by_probe[probe] = others
        else:
            del _by_probe[probe]
