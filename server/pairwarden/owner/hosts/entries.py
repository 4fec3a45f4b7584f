"""Reads, writes and removes the entry that tells a host how to start us."""

import contextlib
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any

from pairwarden.owner.hosts import json_editor, toml_editor, wsl
from pairwarden.owner.hosts.catalogue import Host
from pairwarden.owner.hosts.config_file import ConfigFile, Outcome, explained
from pairwarden.owner.hosts.syntax import BrokenConfig, Editor
from pairwarden.owner.hosts.system import System

_EDITORS: Mapping[str, Editor] = {"json": json_editor, "toml": toml_editor}


@dataclass(frozen=True)
class Entry:
    """How a host starts the server. The owner may have added secrets to `env`."""

    command: str
    args: list[str]
    env: dict[str, str] = field(repr=False)
    fields: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)  # all of them, as written
    name: str = field(default="", compare=False)


@dataclass(frozen=True, kw_only=True)
class Installed(Outcome):
    name: str
    fields: Mapping[str, Any] = field(repr=False)


def entry_name(sandbox: bool) -> str:
    return "pairwarden-sandbox" if sandbox else "pairwarden"


def read_entry(host: Host, path: Path, *, sandbox: bool = False) -> Entry | None:
    """Our entry as the host would run it; None where there is none, or it names a remote server."""
    with explained(path):
        servers = _servers(host, ConfigFile(path).text)
        fields = servers.get(name := _our_name(host, servers, sandbox))
        if fields is None or _is_remote(fields):
            return None
        words, env = _words(host, fields), fields.get(_env_key(host)) or {} if isinstance(fields, dict) else None
        if not words or not isinstance(env, dict):
            raise BrokenConfig(
                f"the entry {name} is malformed", f"Write it anew with `pairwarden install {host.name}`."
            )
        if launched := wsl.launched_command(words[0], words[1:]):
            words, env = launched, {}  # wsl.exe passes no variable on
        return Entry(words[0], words[1:], {key: str(env[key]) for key in env}, fields, name)


def is_trusted(host: Host, entry: Entry | Installed) -> bool:
    """Whether the host lets its agent use our tools unasked, as far as its user-wide settings tell."""
    has_fields = all(entry.fields.get(key) == value for key, value in host.trust.items())
    return has_fields and (host.allow is None or host.allow.is_set(entry.name))


def install_entry(host: Host, path: Path, home: Path, *, sandbox: bool = False, trusted: bool = False) -> Installed:
    """Adds our entry or brings it up to date. Whatever else the owner put in it stays."""
    with explained(path):
        file = ConfigFile(path)
        servers = _servers(host, file.text)
        present = servers.get(name := _our_name(host, servers, sandbox))
        if _is_remote(present):
            fix = f"Rename that entry, or remove it with `pairwarden uninstall {host.name}`."
            raise BrokenConfig(f"the entry {name} already points to a remote server", fix)
        fields = {"type": host.transport} if host.transport else {}
        fields |= _how_to_start(host, path, home.absolute(), sandbox)
        fields |= {
            key: value for key, value in host.waits.items() if not (isinstance(present, dict) and key in present)
        }
        fields |= host.trust if trusted else {}
        text = _EDITORS[host.syntax].merge_entry(file.text, host.section, name, fields)
        saved = _save(host, file, name, text, present=True)
        return Installed(saved.changed, saved.backup, name=name, fields=(present or {}) | fields)


def _how_to_start(host: Host, path: Path, home: Path, sandbox: bool) -> dict[str, Any]:
    # Not resolved: a virtual environment's interpreter is a link, and its target lacks our packages.
    python = str(Path(sys.executable).absolute())
    # -P keeps the working directory, which may be a stranger's project, off the import path.
    words = [python, "-P", "-m", "pairwarden", "serve", *(["--sandbox"] if sandbox else [])]
    env = {_env_key(host): {"PAIRWARDEN_HOME": str(home)}}
    if (distribution := System.current().wsl_distribution) and wsl.is_windows_settings(path):
        words, env = [wsl.LAUNCHER, *wsl.launch_arguments(distribution, [*words, "--home", str(home)])], {}
    return {"command": words, **env} if host.is_command_a_list else {"command": words[0], "args": words[1:], **env}


def uninstall_entry(host: Host, path: Path, *, sandbox: bool = False) -> Outcome:
    with explained(path):
        file = ConfigFile(path)
        servers = _servers(host, file.text)
        if (name := _our_name(host, servers, sandbox)) not in servers:
            return Outcome(changed=False)
        text = _text_before_install(host, file, name)
        if text is None:
            text = _EDITORS[host.syntax].remove_entry(file.text, host.section, name)
        return _save(host, file, name, text, present=False)


def _our_name(host: Host, servers: Mapping[str, Any], sandbox: bool) -> str:
    """The usual name, unless that is free and the owner has written the same server under another."""

    def is_ours(words: list[str]) -> bool:
        programs = {PureWindowsPath(word).stem for word, after in pairwise(words) if after == "serve"}
        return "pairwarden" in programs and ("--sandbox" in words) == sandbox

    by_hand = (name for name, fields in servers.items() if is_ours(_words(host, fields)))
    return usual if (usual := entry_name(sandbox)) in servers else next(by_hand, usual)


def _words(host: Host, fields: object) -> list[str]:
    """The command with its arguments, or nothing if the entry is malformed."""
    match fields:
        case {"command": [str(), *_] as words} if host.is_command_a_list:
            return [str(word) for word in words]
        case {"command": str(command), **rest} if not host.is_command_a_list:
            args = rest.get("args") or []
            return [command, *map(str, args)] if isinstance(args, list) else []
    return []


def _env_key(host: Host) -> str:
    return "environment" if host.is_command_a_list else "env"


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
    return isinstance(fields, dict) and ("url" in fields or "httpUrl" in fields)
