"""Starts the server from each host's own entry, as that host would, and compares what it sees."""

import os
import sys
import tempfile
from collections.abc import AsyncIterator, Iterator, Mapping
from pathlib import Path
from typing import Any

import anyio
from mcp import Client, StdioServerParameters
from mcp.client.stdio import stdio_client

from pairwarden.errors import PairwardenError
from pairwarden.owner.doctor.findings import Finding
from pairwarden.owner.doctor.local import variables
from pairwarden.owner.hosts import HOSTS, Entry, Host, is_trusted, read_entry
from pairwarden.purchases import records
from pairwarden.runtime import Runtime
from pairwarden.settings.environment import differing_variables, set_variables
from pairwarden.settings.home import home_folder, named_home
from pairwarden.settings.installation import Installation
from pairwarden.settings.tools import WAIT_SECONDS, call_seconds
from pairwarden.settings.values import tidy
from pairwarden.store.keys import KEY_VARIABLES
from pairwarden.text import quoted
from pairwarden_signing import EvmKey

START_SECONDS = 60  # Claude Desktop's own time-out

_NETWORK_VARIABLES = {"HTTPS_PROXY", "ALL_PROXY", "SSL_CERT_FILE", "SSL_CERT_DIR"}


async def entries(
    installation: Installation, runtime: Runtime | None, extra: Path | None, *, is_fleet: bool
) -> AsyncIterator[Finding]:
    """`runtime` is None when the settings or the store are broken, and then no entry is started."""
    places = []
    for host in HOSTS.values():
        try:
            places.append((host, host.config_file()))
        except PairwardenError as error:
            yield Finding("hosts", "skip", f"{host.title}: {error.message}", error.next_step)
    if extra is not None:
        shapes = {host.section: host for host in reversed(list(HOSTS.values()))}.values()
        places += [(host, extra) for host in shapes if (host.syntax == "toml") == (extra.suffix == ".toml")]
    is_installed = False
    for host, path in places:
        title = path.name if path == extra else host.title
        try:
            if (entry := read_entry(host, path, sandbox=installation.sandbox)) is not None:
                is_installed = True
                async for finding in _check(installation, runtime, host, title, entry):
                    yield finding
        except PairwardenError as error:
            yield Finding("hosts", "fail", f"{title}: {error.message}", error.next_step)
    if not is_installed and is_fleet:
        yield Finding("hosts", "skip", "No host has an entry, and a fleet needs none: its agents connect over HTTP.")
    elif not is_installed:
        yield Finding("hosts", "warn", "No host has an entry.", "Run `pairwarden install claude-desktop`.")
        if runtime is not None:
            for finding in _unseen_variables(installation, installation.seen_with({}), "a host"):
                yield finding
            for name in await _unsaved_secrets(runtime):
                problem = f"Only this shell has {name}, and a host will not."
                yield Finding("hosts", "warn", problem, "Save it with `pairwarden init`.")


async def _check(
    installation: Installation, runtime: Runtime | None, host: Host, title: str, entry: Entry
) -> AsyncIterator[Finding]:
    reinstall = f"Run `pairwarden install {host.name}`."
    for finding in variables("hosts", entry.env, f"the entry of {title}"):
        yield finding
    if (home := _home_of(entry)).resolve() != installation.home.resolve():
        yield Finding("hosts", "fail", f"{title} uses another folder, so another wallet: {home}", reinstall)
        return
    if runtime is None:
        yield Finding("hosts", "skip", f"{title} has an entry. It is started once the settings and the store work.")
        return
    as_host = installation.seen_with(entry.env)
    for finding in _unseen_variables(installation, as_host, title):
        yield finding
    for finding in _patience_and_permissions(as_host, host, title, entry):
        yield finding
    for finding in _unseen_network_settings(installation.environ, entry, title):
        yield finding
    if as_host.database_url != installation.database_url:
        yield Finding("hosts", "fail", f"{title} uses another database.", "Run `pairwarden init` to save this one.")
        return
    if any(purchase.resume_at is not None for purchase in await runtime.store.read(records.unfinished)):
        yield Finding("hosts", "skip", f"{title} is not started: a server would go on with unfinished purchases.")
        return
    keys = (await runtime.agent()).context.keys
    # get_status would make whichever key is missing.
    has_keys = {record.purpose for record in await keys.records()} >= {"agent", "wallet"}
    try:
        status = await _start(entry, ask_status=has_keys)
    except _NoStart as error:
        yield Finding("hosts", "fail", f"{title} cannot start the server: {error}", reinstall)
        return
    if status is None:
        yield Finding("hosts", "ok", f"{title} starts the server.")
    elif not status["ok"]:
        problem = status["error"]["message"]
        yield Finding("hosts", "fail", f"Under {title}: {problem}", await _fix_for(runtime, problem))
    else:
        yield await _compare(runtime, title, status["addresses"])


def _patience_and_permissions(as_host: Installation, host: Host, title: str, entry: Entry) -> Iterator[Finding]:
    install = f"pairwarden install {host.name}"
    if (key := host.waits_at_start) and entry.fields.get(key) is not True:
        fix = f"Set {key} to true in its entry." if key in entry.fields else f"Run `{install}`."
        yield Finding("hosts", "warn", f"{title} does not wait for the server, and often starts without it.", fix)
    if host.time_out and isinstance(given := entry.fields.get(host.time_out[0]), int | float):
        wait, seconds = as_host.settings.tools.wait, given * host.time_out[1]
        if seconds <= (needed := call_seconds(WAIT_SECONDS if wait is None else wait)):
            problem = f"{title} gives up on a call after {seconds:g} seconds, and one may take {needed:.0f}."
            yield Finding(
                "hosts", "warn", problem, f"Raise {host.time_out[0]} in its entry, or lower wait under [tools]."
            )
    if not is_trusted(host, entry):
        fact = f"{title} asks before a tool is used, so a run without a person buys nothing."
        yield Finding("hosts", "skip", fact, f"For such runs: `{install} --allow-tools`.")
    if host.guard and not host.guard.is_set(entry.name):
        problem = f"{title} gives the agent a shell, in which it could approve its own purchases."
        yield Finding("hosts", "warn", problem, f"Run `{install} --deny-commands`.")


async def _fix_for(runtime: Runtime, problem: str) -> str:
    try:
        await (await runtime.agent()).context.keys.address("wallet")
    except PairwardenError:
        return "The keys fail in this shell too. Fix that first."
    if "keychain" in problem and sys.platform == "linux":
        return "Add this shell's DBUS_SESSION_BUS_ADDRESS to the env of the host's entry."
    return "Check the env of the host's entry, or run `pairwarden init` to save what only this shell knows."


async def _compare(runtime: Runtime, title: str, theirs: dict[str, str]) -> Finding:
    keys = (await runtime.agent()).context.keys
    for purpose in ("wallet", "agent"):
        try:
            ours = await keys.address(purpose)
        except PairwardenError:
            return Finding("hosts", "warn", f"{title} has the wallet {theirs['wallet']}, unlike this shell.")
        if ours != theirs[purpose]:
            problem = f"The {purpose} key is {theirs[purpose]} under {title}, and {ours} in this shell."
            return Finding("hosts", "fail", problem, "Save this shell's key with `pairwarden init`, or unset it.")
    return Finding("hosts", "ok", f"{title} starts the server, and sees the same wallet.")


async def _unsaved_secrets(runtime: Runtime) -> list[str]:
    """With no entry to start, the store and the file tell which of the shell's secrets a host would lack."""
    exported, unsaved = set_variables(runtime.installation.environ), []
    stored = await (await runtime.agent()).context.keys.records()
    for name, purpose in KEY_VARIABLES.items():
        used = next((record for record in stored if record.purpose == purpose and record.sealed), None)
        if name in exported and (used is None or used.public_id != EvmKey.from_hex(tidy(exported[name])).address):
            unsaved.append(name)
    saved = runtime.installation.seen_with({}).settings.keys
    if await runtime.vault.method() == "passphrase" and not (saved.passphrase or saved.passphrase_file):
        unsaved += [name for name in exported if name.startswith("PAIRWARDEN_PASSPHRASE")]
    return unsaved


def _unseen_variables(here: Installation, there: Installation, title: str) -> Iterator[Finding]:
    for name in differing_variables(here, there):
        problem = f"This shell sets {name}, and {title} sees another value or none."
        yield Finding("hosts", "warn", problem, "Save it with `pairwarden init`, or unset it.")


def _unseen_network_settings(shell: Mapping[str, str], entry: Entry, title: str) -> Iterator[Finding]:
    passed = {name.upper() for name in entry.env}
    for name in sorted({name.upper() for name in shell if shell[name]} & _NETWORK_VARIABLES - passed):
        problem = f"This shell sets {name}, which {title} may not pass on."
        yield Finding("hosts", "warn", problem, f"If this network needs it, add {name} to the env of the host's entry.")


def _home_of(entry: Entry) -> Path:
    for word, following in zip(entry.args, [*entry.args[1:], ""], strict=True):
        if word == "--home" or word.startswith("--home="):
            return named_home(word.partition("=")[2] or following, entry.env, Path(), "--home")
    return home_folder(entry.env)


class _NoStart(Exception):
    pass


async def _start(entry: Entry, *, ask_status: bool) -> dict[str, Any] | None:
    """With the few variables that hosts pass on, the system's short PATH and the root as working directory."""
    env = {**({} if os.name == "nt" else {"PATH": os.defpath}), **entry.env}
    server = StdioServerParameters(command=entry.command, args=entry.args, env=env, cwd=Path.home().anchor)
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as log:
        try:
            with anyio.fail_after(START_SECONDS):
                async with Client(stdio_client(server, errlog=log), mode="legacy") as client:
                    await client.list_tools()
                    return dict((await client.call_tool("get_status")).structured_content) if ask_status else None
        except TimeoutError:
            reason = f"it did not answer in {START_SECONDS} seconds."
        except OSError as error:
            reason = f"{entry.command} cannot be run ({error.strerror})."
        except Exception:  # noqa: BLE001 - the entry may name any program, which may fail in any way
            log.seek(0)
            last_words = [line for line in log.read().splitlines() if line.strip()][-1:]
            reason = f"it stopped with: {quoted(last_words[0])}" if last_words else "it stopped with no message."
    raise _NoStart(reason)
