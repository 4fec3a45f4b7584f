"""Takes known secrets out of a stream of bytes. The model may read a result's file, so it is redacted like text."""

import re
from collections import defaultdict

from pairwarden import redaction

_LONGEST_TOKEN = 16 * 1024
_WORD = 8
_STRIDES = (120, 56, 24)  # multiples of a word, each for the secrets that are long enough to span it
_FEW = 8  # so few secrets are searched for directly, which is faster than a stride's pass
_BASE64_JSON = re.compile(redaction.BASE64_JSON.pattern.encode())


class StreamRedactor:
    """Looks at one word in every few, and searches for a secret only where a word of its tail turns up.

    So the cost depends on the stream, and hardly on how many secrets are known.
    """

    def __init__(self, charset: str, *, is_binary: bool) -> None:
        """In a binary format a mask is as long as its secret, so that offsets stay right."""
        self.found_any = False
        self._charset = charset if charset.startswith(("utf-16", "utf-32")) else "utf-8"
        self._is_text = not is_binary
        self._held = b""
        self._always: list[bytes] = []
        self._by_word: dict[int, dict[int, list[bytes]]] = {}
        secrets = [secret.encode(self._charset, "replace") for secret in redaction.known_secrets()]
        self._hold = max([_LONGEST_TOKEN, *map(len, secrets)])
        for stride in _STRIDES:
            self._learn(stride, [secret for secret in secrets if len(secret) >= stride + _WORD - 1])
            secrets = [secret for secret in secrets if len(secret) < stride + _WORD - 1]
        self._always += secrets

    def feed(self, parts: list[bytes], *, last: bool) -> memoryview:
        """What is safe to write. The end is held back, since a secret may go on in the next part."""
        data = b"".join([self._held, *parts])
        for secret in sorted(self._suspects(data), key=len, reverse=True):
            if secret in data:
                data = data.replace(secret, self._mask(secret))
        unfinished = len(data) + 1 if last else len(data) - 2
        if self._is_text and any(redaction.is_credential(found[0].decode()) for found in _BASE64_JSON.finditer(data)):
            data = _BASE64_JSON.sub(lambda found: self._unless_credential(found, unfinished), data)
        cut = len(data) if last else max(len(data) - self._hold, 0)
        self._held = data[cut:]
        return memoryview(data)[:cut]

    def _learn(self, stride: int, secrets: list[bytes]) -> None:
        if len(secrets) <= _FEW:
            self._always += secrets
            return
        by_word = self._by_word[stride] = defaultdict(list)
        for secret in secrets:
            tail = memoryview(secret)[-(stride + _WORD - 1) :]
            for start in range(stride):
                by_word[tail[start : start + _WORD].cast("Q")[0]].append(secret)

    def _suspects(self, data: bytes) -> set[bytes]:
        suspects = set(self._always)
        words = memoryview(data)[: len(data) // _WORD * _WORD].cast("Q")
        for stride, secrets in self._by_word.items():
            for word in secrets.keys() & words[:: stride // _WORD]:
                suspects.update(secrets[word])
        return suspects

    def _unless_credential(self, found: re.Match[bytes], unfinished: int) -> bytes:
        may_go_on = found.end() >= unfinished and len(found[0]) < self._hold - 2
        return found[0] if may_go_on or not redaction.is_credential(found[0].decode()) else self._mask(found[0])

    def _mask(self, secret: bytes) -> bytes:
        self.found_any = True
        mask = redaction.REDACTED.encode(self._charset)
        return mask if self._is_text else mask.ljust(len(secret), b"*")[: len(secret)]
