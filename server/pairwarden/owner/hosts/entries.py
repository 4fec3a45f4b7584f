"""Reads, writes and removes the entry that tells a host how to start us."""

import contextlib
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pairwarden.errors import PairwardenError
from pairwarden.owner.hosts import json_editor, toml_editor, wsl
from pairwarden.owner.hosts.catalogue import Host, System
from pairwarden.owner.hosts.config_file import ConfigFile
from pairwarden.owner.hosts.syntax import BrokenConfig, Editor

_EDITORS: Mapping[str, Editor] = {"json": json_editor, "toml": toml_editor}


@dataclass(frozen=True)
class Entry:
    """How a host starts the server. The owner may have added secrets to `env`."""

    command: str
    args: list[str]
    env: dict[str, str] = field(repr=False)


@dataclass(frozen=True)
class Outcome:
    changed: bool
    backup: Path | None = None


def entry_name(sandbox: bool) -> str:
    return "pairwarden-sandbox" if sandbox else "pairwarden"


def read_entry(host: Host, path: Path, *, sandbox: bool = False) -> Entry | None:
    """Our entry as the host would run it; None where there is none, or it names a remote server."""
    name = entry_name(sandbox)
    with _explained(path):
        fields = _servers(host, ConfigFile(path).text).get(name)
        if fields is None or _is_remote(fields):
            return None
        match fields:
            case {"command": str(command)}:
                args, env = fields.get("args") or [], fields.get("env") or {}
                if isinstance(args, list) and isinstance(env, dict):
                    if launched := wsl.launched_command(command, [str(arg) for arg in args]):
                        return Entry(launched[0], launched[1:], {})  # wsl.exe passes no variable on
                    return Entry(command, [str(arg) for arg in args], {key: str(env[key]) for key in env})
        raise BrokenConfig(f"the entry {name} is malformed", f"Write it anew with `pairwarden install {host.name}`.")


def install_entry(host: Host, path: Path, home: Path, *, sandbox: bool = False) -> Outcome:
    """Adds our entry or brings it up to date. Whatever else the owner put in it stays."""
    name = entry_name(sandbox)
    fields = {**({"type": "stdio"} if host.names_transport else {}), **_how_to_start(path, home.absolute(), sandbox)}
    with _explained(path):
        file = ConfigFile(path)
        if _is_remote(_servers(host, file.text).get(name)):
            fix = f"Rename that entry, or remove it with `pairwarden uninstall {host.name}`."
            raise BrokenConfig(f"the entry {name} already points to a remote server", fix)
        text = _EDITORS[host.syntax].merge_entry(file.text, host.section, name, fields)
        return _save(host, file, name, text, present=True)


def _how_to_start(path: Path, home: Path, sandbox: bool) -> dict[str, Any]:
    # Not resolved: a virtual environment's interpreter is a link, and its target lacks our packages.
    python = str(Path(sys.executable).absolute())
    # -P keeps the working directory, which may be a stranger's project, off the import path.
    args = ["-P", "-m", "pairwarden", "serve", *(["--sandbox"] if sandbox else [])]
    if (distribution := System.current().wsl_distribution) and wsl.is_windows_settings(path):
        return {
            "command": wsl.LAUNCHER,
            "args": wsl.launch_arguments(distribution, [python, *args, "--home", str(home)]),
        }
    return {"command": python, "args": args, "env": {"PAIRWARDEN_HOME": str(home)}}


def uninstall_entry(host: Host, path: Path, *, sandbox: bool = False) -> Outcome:
    name = entry_name(sandbox)
    with _explained(path):
        file = ConfigFile(path)
        if name not in _servers(host, file.text):
            return Outcome(changed=False)
        text = _text_before_install(host, file, name)
        if text is None:
            text = _EDITORS[host.syntax].remove_entry(file.text, host.section, name)
        return _save(host, file, name, text, present=False)


def _text_before_install(host: Host, file: ConfigFile, name: str) -> str | None:
    """A backup that differs from the file by our entry alone.

    Only a backup can tell whether the section around the entry, or a final newline, was the owner's.
    """
    fields = _servers(host, file.text)[name]
    for backup in reversed(list(file.backups())):
        with contextlib.suppress(BrokenConfig, OSError):
            text = ConfigFile(backup).text
            if name not in _servers(host, text) and isinstance(fields, dict):
                installed = _EDITORS[host.syntax].merge_entry(text, host.section, name, fields)
                return text if installed == file.text else None
    return None


def _save(host: Host, file: ConfigFile, name: str, text: str, *, present: bool) -> Outcome:
    if text == file.text:
        return Outcome(changed=False)
    # The editors splice text, so the result is read back before it may replace the owner's file.
    try:
        sound = (name in _servers(host, text)) == present
        sound = sound and _all_but(host, text, name) == _all_but(host, file.text, name)
    except BrokenConfig:
        sound = False
    if not sound:
        raise BrokenConfig("its layout would not survive the edit", f"Remove any {name} entry by hand.")
    return Outcome(changed=True, backup=file.replace(text))


def _servers(host: Host, text: str) -> dict[str, Any]:
    servers = _EDITORS[host.syntax].load(text).get(host.section)
    return servers if isinstance(servers, dict) else {}


def _all_but(host: Host, text: str, name: str) -> str:
    """Every setting but our entry, as text, since a NaN would not equal itself."""
    settings = _EDITORS[host.syntax].load(text)
    servers = settings.pop(host.section, None) or {}
    return repr((settings, {key: value for key, value in servers.items() if key != name}))


def _is_remote(fields: object) -> bool:
    return isinstance(fields, dict) and "url" in fields


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenConfig as error:
        place = f"{path}, line {error.line}" if error.line else str(path)
        message, fix = f"{place}: {error.problem}.", error.fix
    except OSError as error:
        message = f"{path}: it cannot be read or written ({error.strerror})."
        fix = "Check the path, its permissions and the free disk space."
    else:
        return
    raise PairwardenError("NOT_CONFIGURED", message, next_step=f"{fix} Then try again; the file was left alone.")
