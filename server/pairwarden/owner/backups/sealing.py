"""How restored keys are sealed. That belongs to a computer: this one's choice wins, and the other's stays if it works.

A backup holds the settings as they were, mistakes included, and no mistake there may keep the keys from coming back.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from pairwarden.errors import PairwardenError
from pairwarden.files import expand_user
from pairwarden.owner.backups.contents import CONFIG
from pairwarden.settings.editing import edit_config
from pairwarden.settings.installation import Installation
from pairwarden.settings.loading import read_config
from pairwarden.settings.model import Settings

_SEAL_KEYS = ("seal", "passphrase", "passphrase_file")


def seal_settings(installation: Installation, staged: Path) -> Settings:
    """Also writes the choice into the staged settings, unless they are broken."""
    theirs = _keys_table(staged / CONFIG)
    seal = _seal_in(_keys_table(installation.config_file))
    if not seal and ("passphrase" in theirs or _exists(theirs.get("passphrase_file"))):
        with suppress(PairwardenError):
            installation.settings_of_table("keys", {"keys": _seal_in(theirs)})
            seal = _seal_in(theirs)
    changes = {key: seal.get(key) for key in _SEAL_KEYS}
    if not _exists(theirs.get("ows_vault")):
        changes["ows_vault"] = None
    if any(theirs.get(key) != value for key, value in changes.items()):
        with suppress(PairwardenError):
            edit_config(Installation(staged, {}), {"keys": changes})
    return installation.settings_with({"keys": seal})


def _keys_table(config_file: Path) -> dict[str, Any]:
    with suppress(PairwardenError):
        if isinstance(table := read_config(config_file).get("keys"), dict):
            return table
    return {}


def _seal_in(table: dict[str, Any]) -> dict[str, Any]:
    return {key: table[key] for key in _SEAL_KEYS if key in table}


def _exists(path: object) -> bool:
    return isinstance(path, str) and expand_user(path).is_absolute() and expand_user(path).exists()
