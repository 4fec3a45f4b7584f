"""Puts each value where a host with an empty environment finds it. No private key goes into config.toml."""

from decimal import Decimal
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from pairwarden.errors import PairwardenError
from pairwarden.files import expand_user, write_private
from pairwarden.owner.setup.draft import Draft
from pairwarden.runtime import Runtime
from pairwarden.settings.editing import edit_config
from pairwarden.settings.environment import value_at, value_of
from pairwarden.settings.loading import ENVIRONMENT, KeyPath, nested
from pairwarden.settings.market import NO_MARKET
from pairwarden.settings.model import Settings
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
# Balances, withdrawals and token transfers need a node for their chain.
# `pairwarden init --node base` adds one, as rpc_url under [chains.base].

[market]
# url is peaq's orchestrator. The agent may buy only for the machines listed.

[limits]
# In US dollars. per_transaction is the limit per purchase, daily per 24 hours
# and monthly per 30 days; at 0 only free things work. Purchases above
# approval_above need your approval. Within repeat_window, a paid call that the
# agent repeats gets its first result again, and is not paid twice.
# To narrow what may be bought, add lines such as:
#   allowed_skill_keys = ["pyth"]
#   denied_service_ids = ["svc_example"]
"""


def save(draft: Draft, passphrase_file: Path | None) -> None:
    if passphrase_file is not None:
        draft.answer(ENVIRONMENT[_PASSPHRASE_FILE], str(expand_user(passphrase_file).absolute()), "--passphrase-file")
    keys = _keys_to_import(draft)
    _confirm_replacing(draft, keys, draft.run(_records))

    async def seal(runtime: Runtime) -> str | None:
        store, settings = (await runtime.agent()).context.keys, runtime.installation.settings.keys
        await runtime.vault.open()
        if "PEAQOS_OWS_WALLET" in draft.values or "OWS_PASSPHRASE" in draft.values:
            await store.from_settings("wallet")  # proves that it opens before its passphrase is kept
        if settings.ows_wallet and settings.ows_passphrase and "OWS_PASSPHRASE" in draft.values:
            await store.keep_ows_passphrase(settings.ows_wallet, settings.ows_passphrase.get_secret_value())
        for purpose, key in keys.items():
            await store.add(purpose, key, "imported")
        return await runtime.vault.method()

    if draft.run(seal) == "passphrase":
        _keep_passphrase(draft)
    else:
        draft.values.pop(_PASSPHRASE_FILE, None)
    settings = draft.settings
    changes: dict[tuple[str, ...], Any] = {ENVIRONMENT[name]: None for name in draft.cleared}
    for name in draft.values.keys() - _NEVER_WRITTEN:
        changes[ENVIRONMENT[name]] = _as_toml(value_of(settings, name))
    if settings.market.is_off:
        changes["market", "url"] = NO_MARKET
    for name in ("PAIRWARDEN_PER_TRANSACTION_LIMIT", "PAIRWARDEN_DAILY_LIMIT"):
        if not (draft.terminal.sandbox or draft.terminal.config_file.exists()):
            changes.setdefault(ENVIRONMENT[name], "0")
    in_order = {path: changes[path] for path in ENVIRONMENT.values() if path in changes}
    others = {path: _as_typed(settings, path, value) for path, value in draft.changes.items()}
    edit_config(draft.terminal.seen_with({}), nested(in_order | others), template=TEMPLATE)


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
            draft.owner.warn(f"{variable} is not saved: the OWS wallet overrides it.")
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
            draft.owner.warn(f"The {purpose} key will be {key.address} in place of {used.public_id}, which is kept.")
            if draft.ask:
                draft.owner.confirm("Go on?")


def _keep_passphrase(draft: Draft) -> None:
    """In a file outside the state folder, so that a copy of that folder opens nothing."""
    if (passphrase := draft.values.get(_PASSPHRASE)) is None:
        return
    name = f".pairwarden-passphrase-{fingerprint(str(draft.terminal.home))[:8]}"
    path = draft.settings.keys.passphrase_file or Path.home() / name
    if not path.exists():
        draft.owner.say("The keys are sealed under PAIRWARDEN_PASSPHRASE, which no host inherits.")
        if draft.ask and not draft.owner.agrees(f"Keep it in {path}, for your user only?", default=True):
            draft.values.pop(_PASSPHRASE_FILE, None)
            draft.host_needs[_PASSPHRASE] = passphrase
            return
        try:
            write_private(path, passphrase.encode(), replace=False)
        except (OSError, UnicodeError):
            fix = "Name another place with --passphrase-file."
            raise PairwardenError("INVALID_ARGUMENTS", f"{path} cannot be written.", next_step=fix) from None
        draft.owner.say(f"Wrote the passphrase to {path}")
    if read_passphrase_file(path) != passphrase:
        fix = "Name a new file with --passphrase-file."
        raise PairwardenError("INVALID_ARGUMENTS", f"{path} holds another passphrase.", next_step=fix)
    draft.values[_PASSPHRASE_FILE] = str(path)


def _as_typed(settings: Settings, path: KeyPath, typed: Any) -> Any:
    """An amount or a URL in its clean form, and anything else as it was given."""
    checked = None if typed is None else value_at(settings, path)
    return _as_toml(checked) if isinstance(checked, Decimal | str) else typed


def _as_toml(value: Any) -> Any:
    if isinstance(value, SecretStr):
        return value.get_secret_value()
    if isinstance(value, Decimal):
        return amount_text(value)
    return str(value) if isinstance(value, Path) else value
