"""What must hold for any host's settings file, whichever its syntax."""

import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pairwarden.errors import PairwardenError
from pairwarden.owner.hosts import Host, install_entry, read_entry, uninstall_entry
from pairwarden.settings.values import decode_text

NAME = "pairwarden"
HOME = Path('/srv/Zoë\'s "home"').absolute()


@dataclass(frozen=True)
class Reading:
    """A file, as a parser that shares no code with the editor reads it."""

    settings: dict[str, Any]
    comments: list[str]
    comments_in_ours: list[str]  # which may go with the entry, or with the value that they are about
    is_ambiguous: bool = False  # it repeats a key


def check_edits(host: Host, data: bytes, read: Callable[[str], Reading]) -> None:
    try:
        before = read(decode_text(data))
    except (ValueError, RecursionError):
        before = None
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "settings"
        file.write_bytes(data)
        if _succeeds(lambda: uninstall_entry(host, file), file, before, host):
            assert before is not None, "a broken file was accepted"
            after = read(decode_text(file.read_bytes()))
            assert NAME not in _servers(host, after)
            _check_the_rest(host, before, after)
            _forget_backups(file)
            file.write_bytes(data)
        if _succeeds(lambda: install_entry(host, file, HOME), file, before, host):
            assert before is not None, "a broken file was accepted"
            _check_installed(host, file, data, before, read)


def _check_installed(host: Host, file: Path, data: bytes, before: Reading, read: Callable[[str], Reading]) -> None:
    installed = file.read_bytes()
    after = read(decode_text(installed))
    _check_the_rest(host, before, after)
    old, new = _servers(host, before).get(NAME) or {}, _servers(host, after)[NAME]
    ours = {"command": new["command"], "args": new["args"]}
    assert _same(new, dict(host.waits) | old | ours | {"env": (old.get("env") or {}) | {"PAIRWARDEN_HOME": str(HOME)}})
    entry = read_entry(host, file)
    assert entry and entry.args[-1] == "serve" and entry.env["PAIRWARDEN_HOME"] == str(HOME)
    assert not install_entry(host, file, HOME).changed

    if NAME not in _servers(host, before):
        uninstall_entry(host, file)
        assert file.read_bytes() == data
    _forget_backups(file)
    file.write_bytes(installed)
    uninstall_entry(host, file)
    removed = read(decode_text(file.read_bytes()))
    _check_the_rest(host, after, removed)
    _check_the_rest(host, before, removed)


def _succeeds(edit: Callable[[], object], file: Path, before: Reading | None, host: Host) -> bool:
    data = file.read_bytes()
    try:
        edit()
    except PairwardenError as error:
        assert file.read_bytes() == data and list(file.parent.iterdir()) == [file]
        assert error.message.isprintable() and "s3cret" not in error.message + error.next_step
        assert before is None or _may_be_refused(host, before, error), f"a good file was refused: {error.message}"
        return False
    return True


def _may_be_refused(host: Host, file: Reading, error: PairwardenError) -> bool:
    table = file.settings
    for key in (host.section, NAME, "env"):
        table = {} if table.get(key) is None else table[key]
        if not isinstance(table, dict) or (key == NAME and "url" in table):
            return True
    return "nested" in error.message or (file.is_ambiguous and "appears twice" in error.message)


def _check_the_rest(host: Host, before: Reading, after: Reading) -> None:
    assert _same(_all_but_ours(host, before), _all_but_ours(host, after))
    assert not Counter(before.comments) - Counter(before.comments_in_ours) - Counter(after.comments), (
        "a comment was lost"
    )
    assert not Counter(after.comments) - Counter(before.comments), "a comment was changed"


def _servers(host: Host, file: Reading) -> dict[str, Any]:
    return servers if isinstance(servers := file.settings.get(host.section), dict) else {}


def _all_but_ours(host: Host, file: Reading) -> dict[str, Any]:
    others = {name: server for name, server in _servers(host, file).items() if name != NAME}
    section = file.settings.get(host.section)
    return file.settings | {host.section: others if section is None or isinstance(section, dict) else section}


def _same(one: object, other: object) -> bool:
    """Unlike `==`, it tells 1 from true, and takes NaN for itself."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_same, one, other))
    return repr(one) == repr(other)


def _forget_backups(file: Path) -> None:
    for backup in file.parent.glob("*backup*"):
        backup.unlink()
