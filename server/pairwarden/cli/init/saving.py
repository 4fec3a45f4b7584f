"""Puts each value where a host with an empty environment finds it. No private key goes into config.toml."""

from decimal import Decimal
from pathlib import Path
from typing import Any

import typer
from pydantic import SecretStr

from pairwarden.cli.init.draft import Draft
from pairwarden.cli.options import run_on
from pairwarden.cli.output import confirm, say
from pairwarden.errors import PairwardenError
from pairwarden.files import write_private
from pairwarden.runtime import Runtime
from pairwarden.settings.editing import edit_config
from pairwarden.settings.environment import value_of
from pairwarden.settings.loading import ENVIRONMENT, nested
from pairwarden.store.custody import read_passphrase_file
from pairwarden.store.keys import KEY_VARIABLES, EvmPurpose, KeyRecord
from pairwarden.text import amount_text, fingerprint
from pairwarden_signing import EvmKey, SigningError

_PASSPHRASE, _PASSPHRASE_FILE = "PAIRWARDEN_PASSPHRASE", "PAIRWARDEN_PASSPHRASE_FILE"
_NEVER_WRITTEN = (*KEY_VARIABLES, _PASSPHRASE, "OWS_PASSPHRASE")

TEMPLATE = """\
# Pairwarden's settings. A change applies at once, without a restart, and
# `pairwarden doctor` checks it. An environment variable overrides its key.
#
# Balances and token transfers need a node for their chain; x402 works without:
#   [chains.base]
#   rpc_url = "https://..."

[market]
# url is the orchestrator; machines are the only ones that the agent may act for.

[limits]
# In US dollars. per_transaction is the most for one purchase, and daily the
# most in any 24 hours; at 0 only free things work. A price over approval_above
# waits for you. To narrow what may be bought, add lines such as:
#   allowed_skill_keys = ["pyth"]
#   denied_service_ids = ["svc_example"]
"""


def save(draft: Draft, passphrase_file: Path | None) -> None:
    if passphrase_file is not None:
        draft.answer(_PASSPHRASE_FILE, str(passphrase_file.expanduser().absolute()), "--passphrase-file")
    keys = _keys_to_import(draft)
    _confirm_replacing(draft, keys, run_on(draft.installation, _records))

    async def seal(runtime: Runtime) -> str | None:
        store, settings = (await runtime.agent()).context.keys, runtime.installation.settings.keys
        await runtime.vault.open()
        if "PEAQOS_OWS_WALLET" in draft.values or "OWS_PASSPHRASE" in draft.values:
            await store.brought("wallet")  # proves that it opens before its passphrase is kept
        if settings.ows_wallet and settings.ows_passphrase and "OWS_PASSPHRASE" in draft.values:
            await store.keep_ows_passphrase(settings.ows_wallet, settings.ows_passphrase.get_secret_value())
        for purpose, key in keys.items():
            await store.add(purpose, key, "imported")
        return await runtime.vault.method()

    if run_on(draft.installation, seal) == "passphrase":
        _keep_passphrase(draft)
    else:
        draft.values.pop(_PASSPHRASE_FILE, None)
    settings = draft.settings
    changes: dict[tuple[str, ...], Any] = {ENVIRONMENT[name]: None for name in draft.cleared}
    for name in draft.values.keys() - _NEVER_WRITTEN:
        changes[ENVIRONMENT[name]] = _as_toml(value_of(settings, name))
    for name in ("PAIRWARDEN_PER_TRANSACTION_LIMIT", "PAIRWARDEN_DAILY_LIMIT"):
        if not (draft.terminal.sandbox or draft.terminal.config_file.exists()):
            changes.setdefault(ENVIRONMENT[name], "0")
    in_order = {path: changes[path] for path in ENVIRONMENT.values() if path in changes}
    edit_config(draft.terminal.seen_with({}), nested(in_order), template=TEMPLATE)


async def _records(runtime: Runtime) -> list[KeyRecord]:
    return await (await runtime.agent()).context.keys.records()


def _keys_to_import(draft: Draft) -> dict[EvmPurpose, EvmKey]:
    """Also a key that was typed into config.toml, which then leaves the file."""
    keys, settings = {}, draft.settings
    for variable, purpose in KEY_VARIABLES.items():
        secret = value_of(settings, variable)
        if secret is None:
            continue
        if purpose == "wallet" and settings.keys.ows_wallet is not None:
            say(f"{variable} is not saved: the OWS wallet goes before it.", style="yellow")
            continue
        try:
            keys[purpose] = EvmKey.from_hex(secret.get_secret_value())
        except SigningError as error:
            raise PairwardenError("NOT_CONFIGURED", f"{variable} cannot be used: {error}.") from None
        draft.cleared.add(variable)
    return keys


def _confirm_replacing(draft: Draft, keys: dict[EvmPurpose, EvmKey], records: list[KeyRecord]) -> None:
    for purpose, key in keys.items():
        used = next((record for record in records if record.purpose == purpose), None)
        if used is not None and used.public_id != key.address:
            say(f"The {purpose} key will be {key.address}", style="yellow")
            say(f"in place of {used.public_id}, which is kept.", style="yellow")
            confirm("Go on?", yes=not draft.ask)


def _keep_passphrase(draft: Draft) -> None:
    """In a file outside the state folder, so that a copy of that folder opens nothing."""
    if (passphrase := draft.values.get(_PASSPHRASE)) is None:
        return
    name = f".pairwarden-passphrase-{fingerprint(str(draft.terminal.home))[:8]}"
    path = draft.settings.keys.passphrase_file or Path.home() / name
    if not path.exists():
        say("The keys are sealed under PAIRWARDEN_PASSPHRASE, which no host inherits.")
        if draft.ask and not typer.confirm(f"Keep it in {path}, for your user only?", default=True):
            draft.values.pop(_PASSPHRASE_FILE, None)
            draft.host_needs[_PASSPHRASE] = passphrase
            return
        try:
            write_private(path, passphrase.encode(), replace=False)
        except (OSError, UnicodeError):
            mend = "Name another place with --passphrase-file."
            raise PairwardenError("INVALID_ARGUMENTS", f"{path} cannot be written.", next_step=mend) from None
        say(f"Wrote the passphrase to {path}")
    if read_passphrase_file(path) != passphrase:
        mend = "Name a new file with --passphrase-file."
        raise PairwardenError("INVALID_ARGUMENTS", f"{path} holds another passphrase.", next_step=mend)
    draft.values[_PASSPHRASE_FILE] = str(path)


def _as_toml(value: Any) -> Any:
    if isinstance(value, SecretStr):
        return value.get_secret_value()
    if isinstance(value, Decimal):
        return amount_text(value)
    return str(value) if isinstance(value, Path) else value
