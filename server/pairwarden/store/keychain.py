"""The OS keychain, which may wait for ever on a prompt that nobody sees. Call this on an anyio worker thread."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

import anyio.from_thread

SERVICE = "pairwarden"
WAIT_SECONDS = 15.0
WAIT_SECONDS_IN_TERMINAL = 90.0  # someone is there to type a password
ASK_AGAIN_SECONDS = 120.0

# Questions with no answer yet, and when each was put. Callers share one, so that prompts do not pile up.
_unanswered: dict[tuple[str, ...], tuple[Future[Any], float]] = {}


class OutOfReach(Exception):
    def __init__(self, problem: str, fix: str) -> None:
        super().__init__(problem)
        self.problem, self.fix = problem, fix


def exists() -> bool:
    import keyring

    # 1 is keyring's own mark for a backend that it recommends.
    return bool(_patiently(("exists",), lambda: keyring.get_keyring().priority >= 1))


def call(action: str, *arguments: str) -> str | None:
    import keyring

    answer: str | None = _patiently((action, *arguments), lambda: getattr(keyring, action)(SERVICE, *arguments))
    return answer


def _patiently(question: tuple[str, ...], ask: Callable[[], Any]) -> Any:
    _find_session_bus()
    if question not in _unanswered or time.monotonic() > _unanswered[question][1] + ASK_AGAIN_SECONDS:
        _unanswered[question] = (_on_daemon_thread(ask), time.monotonic())
    answer, asked_at = _unanswered[question]
    timeout = WAIT_SECONDS_IN_TERMINAL if os.isatty(0) else WAIT_SECONDS
    while not wait([answer], timeout=0.1).done:
        anyio.from_thread.check_cancelled()
        if time.monotonic() > asked_at + timeout:
            problem = f"The OS keychain did not answer in {timeout:g} seconds."
            raise OutOfReach(problem, "unlock it, or answer its prompt if one is on the screen")
    _unanswered.pop(question, None)
    if (error := answer.exception()) is None:
        return answer.result()
    fix = "unlock it"
    if sys.platform == "linux" and not os.environ.get("DBUS_SESSION_BUS_ADDRESS"):
        fix += ", or add DBUS_SESSION_BUS_ADDRESS to the env of the host's entry"
    raise OutOfReach(f"The OS keychain is locked or out of reach ({type(error).__name__}).", fix)


def _on_daemon_thread(ask: Callable[[], Any]) -> Future[Any]:
    """Any other thread would keep the process from exiting."""
    answer: Future[Any] = Future()

    def run() -> None:
        try:
            answer.set_result(ask())
        except Exception as error:  # noqa: BLE001 - each platform's backend raises its own kinds
            answer.set_exception(error)

    threading.Thread(target=run, name="keychain", daemon=True).start()
    return answer


def _find_session_bus() -> None:
    """Hosts on Linux often drop the variable that leads to the Secret Service, whose usual place is fixed."""
    if sys.platform == "linux" and not os.environ.get("DBUS_SESSION_BUS_ADDRESS"):
        bus = Path(os.environ.get("XDG_RUNTIME_DIR") or f"/run/user/{os.getuid()}") / "bus"
        with contextlib.suppress(OSError):
            if bus.is_socket():
                os.environ["DBUS_SESSION_BUS_ADDRESS"] = f"unix:path={bus}"
