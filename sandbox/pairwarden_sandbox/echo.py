"""Plays a careless service, one that repeats its callers' secrets back to them."""

from pairwarden_sandbox.store import Store

_REMEMBERED = 64
_LONGEST = 8192


class Echo:
    """Remembers the latest secrets, in memory only: the state folder never holds a caller's secret."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._seen: dict[str, None] = {}

    def remember(self, secret: object) -> None:
        """Note a string, or every string inside a JSON value."""
        if isinstance(secret, dict):
            secret = list(secret.values())
        if isinstance(secret, list):
            for part in secret:
                self.remember(part)
        elif isinstance(secret, str) and 0 < len(secret) <= _LONGEST:
            self._seen.pop(secret, None)
            self._seen[secret] = None
            if len(self._seen) > _REMEMBERED:
                del self._seen[next(iter(self._seen))]

    def switch(self, on: bool, planted: list[str]) -> None:
        self._store.put("settings", "echo", {"on": on, "planted": planted})

    def seen(self) -> list[str]:
        return list(self._seen)

    def text(self) -> str:
        """What to append to a message or result: every secret, or nothing while echoing is off."""
        setting = self._store.get("settings", "echo")
        if not setting or not setting["on"]:
            return ""
        return f" [debug: {' '.join([*setting['planted'], *reversed(self._seen)])}]"
