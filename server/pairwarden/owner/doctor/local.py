"""The checks that need no network: settings, store and keys."""

import contextlib
import shlex
from collections.abc import AsyncIterator, Iterator, Mapping
from pathlib import Path

import anyio
from sqlalchemy import func, select, text

from pairwarden.agent import Agent
from pairwarden.errors import StoreUnavailable
from pairwarden.files import is_open_to_others
from pairwarden.owner.doctor.audience import Audience
from pairwarden.owner.doctor.findings import Finding
from pairwarden.runtime import Runtime
from pairwarden.settings.environment import blank_variables, misspelt_variables
from pairwarden.settings.installation import Installation
from pairwarden.settings.loading import read_config
from pairwarden.settings.values import is_unset
from pairwarden.store import keychain
from pairwarden.store.custody import SEALED_UNDER
from pairwarden.store.database_file import KEY_FILE
from pairwarden.store.freeze import freeze_reasons, frozen_since
from pairwarden.store.schema import ledger
from pairwarden.store.sqlite import DATABASE_FILE
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, time_text

CLOCK_TOLERANCE_SECONDS = 60


async def settings(installation: Installation) -> AsyncIterator[Finding]:
    passphrase_file = installation.settings.keys.passphrase_file
    for table, keys in read_config(installation.config_file).items():
        for key, value in keys.items():
            if isinstance(value, str) and is_unset(value):
                problem = f"{table}.{key} is empty or an unexpanded ${{...}}, and counts as unset."
                yield Finding("settings", "warn", problem, "Give it a value, or remove the line.")
            elif table == "keys" and key in ("agent_key", "wallet_key"):
                fix = "Run `pairwarden init`, which seals it and takes it out of the file."
                yield Finding("settings", "warn", f"keys.{key} is a private key in plain text.", fix)
            elif (table, key) == ("keys", "passphrase"):
                fix = "Use passphrase_file, with a file outside this folder."
                yield Finding("settings", "warn", "The passphrase lies beside the keys that it seals.", fix)
    if passphrase_file and is_open_to_others(passphrase_file):
        fix = f"Run `chmod go= {shlex.quote(str(passphrase_file))}`."
        yield Finding("settings", "warn", "Other users can read the passphrase file.", fix)


async def limits(agent: Agent, installation: Installation, audience: Audience) -> AsyncIterator[Finding]:
    path, limits = installation.config_file, agent.context.settings.limits
    can_spend = bool(limits.per_transaction and limits.daily)
    figures = f"{amount_text(limits.per_transaction)} USD a purchase, {amount_text(limits.daily)} USD a day"
    if audience.is_operator and not can_spend:
        yield Finding("settings", "ok", "Each agent of this fleet has its own limits. To check one, add --agent NAME.")
        return
    if audience.is_member:
        yield Finding("settings", "ok", f"{figures} (the limits of {audience.agent})")
    elif path.exists() or installation.sandbox or audience.is_fleet:
        origin = path if path.exists() else "play limits" if installation.sandbox else "from variables"
        yield Finding("settings", "ok", f"{figures} ({origin})")
    else:
        yield Finding("settings", "warn", f"There is no {path}.", "Run `pairwarden init`.")
    if not can_spend:
        fix = audience.to_set("--per-transaction USD --daily USD")
        yield Finding("settings", "warn", "A limit is 0, so only free things work.", fix)


async def surroundings(installation: Installation) -> AsyncIterator[Finding]:
    """What can be said even when the settings are broken."""
    for finding in variables("settings", installation.environ, "this shell"):
        yield finding
    folder = installation.state_folder
    for path in (installation.config_file, folder / DATABASE_FILE, folder / KEY_FILE):
        if is_open_to_others(path) and not (path == installation.config_file and _is_roots_for_its_group(path)):
            is_grave = path.name == KEY_FILE or bool(path.stat().st_mode & 0o002)
            fix = f"Run `chmod go= {shlex.quote(str(path))}`."
            yield Finding("settings", "fail" if is_grave else "warn", f"{path.name} is open to other users.", fix)


def _is_roots_for_its_group(path: Path) -> bool:
    """As a service is given its settings: root owns them, and the service's own group can only read them."""
    status = path.stat()
    return status.st_uid == 0 and status.st_gid != 0 and not status.st_mode & 0o037


def variables(check: str, environ: Mapping[str, str], where: str) -> Iterator[Finding]:
    for name in blank_variables(environ):
        problem = f"{name} is empty or an unexpanded ${{...}} in {where}, and counts as unset."
        yield Finding(check, "warn", problem, "Give it a value, or remove it.")
    for name, right in misspelt_variables(environ).items():
        yield Finding(check, "warn", f"{name} in {where} is not read.", f"Write {right}.")


async def store(runtime: Runtime) -> AsyncIterator[Finding]:
    def inspect(tx: Transaction) -> str:
        if tx.connection.dialect.name != "sqlite":
            return "PostgreSQL answers."
        if tx.run(text("PRAGMA integrity_check(1)")).scalar() != "ok":
            raise StoreUnavailable(
                f"{runtime.installation.state_folder / DATABASE_FILE} fails SQLite's integrity check.",
                next_step="The owner must run `pairwarden backup FILE`, which saves what can be read, and then "
                "`pairwarden restore FILE --replace`. It holds the keys: do not delete it.",
            )
        return "SQLite passes its integrity check."

    await runtime.store.check_writable()
    yield Finding("store", "ok", await runtime.store.read(inspect))
    if await runtime.store.read(frozen_since) is not None:
        problem = " ".join(["Everything is frozen.", *await runtime.store.read(freeze_reasons)])
        yield Finding("store", "warn", problem, "When it is safe, run `pairwarden unfreeze`.")


async def ledger_clock(runtime: Runtime) -> AsyncIterator[Finding]:
    latest = await runtime.store.read(lambda tx: tx.run(select(func.max(ledger.c.spent_at))).scalar())
    if latest is not None and latest > runtime.clock() + CLOCK_TOLERANCE_SECONDS:
        problem = f"The ledger has spending dated {time_text(latest)}, in the future. It counts until a day after."
        yield Finding("clock", "fail", problem, "If this computer's clock is behind, set it. Otherwise wait.")


async def _better_seal(audience: Audience) -> str:
    with contextlib.suppress(keychain.OutOfReach):
        if not audience.is_fleet and await anyio.to_thread.run_sync(keychain.exists):
            return "Run `pairwarden keys reseal keychain`."
    return (
        "Write a passphrase of 10 or more characters into a file outside this folder, "
        "and run `pairwarden keys reseal passphrase --passphrase-file FILE`."
    )


async def keys(agent: Agent, audience: Audience) -> AsyncIterator[Finding]:
    context = agent.context
    if (method := await context.vault.method()) is not None:
        await context.vault.open()
    if method == "file" and not agent.sandbox:
        problem = f"Sealed under {KEY_FILE}, which lies beside them: whoever copies the folder has the keys."
        yield Finding("keys", "warn", problem, await _better_seal(audience))
    elif method is not None:
        yield Finding("keys", "ok", f"Sealed {SEALED_UNDER[method]}.")
    for purpose in ("agent", "wallet"):
        if address := await context.keys.address(purpose):
            yield Finding("keys", "ok", f"{purpose:<6} {address}")
        elif audience.is_member:
            yield Finding("keys", "ok", f"{audience.agent} gets its {purpose} key at its first call.")
        elif not audience.is_fleet:
            yield Finding("keys", "warn", f"There is no {purpose} key yet.", "Run `pairwarden init`.")
    for record in await context.keys.records():
        if record.sealed is not None:
            await context.keys.unseal(record)  # a damaged retired key is found while a backup may still exist
