"""The owner's restrictions travel with a backup of the keys, so that a wallet never arrives without them."""

from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from pairwarden.errors import PairwardenError
from pairwarden.settings.editing import edit_config
from pairwarden.settings.installation import Installation
from pairwarden.settings.loading import read_config, read_config_text

# Unset, each of these is 0. Unset, every other limit allows more.
_ALLOWANCES = ("per_transaction", "daily")


def restrictions_of(installation: Installation) -> str:
    """As TOML."""
    limits = tomlkit.parse(read_config_text(installation.config_file)[0]).unwrap().get("limits", {})
    if (above := installation.settings.limits.approval_above) is not None:
        limits["approval_above"] = f"{above:f}"  # it may come from a variable
    return tomlkit.dumps({key: value for key, value in limits.items() if key not in _ALLOWANCES})


def add_missing(installation: Installation, restrictions: str) -> dict[str, Any]:
    """Sets those that config.toml lacks, and returns them. It changes none that is set."""
    present = read_config(installation.config_file).get("limits", {})
    try:
        saved = tomlkit.parse(restrictions).unwrap()
    except TOMLKitError:
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            "The keys are restored, but the limits that came with them cannot be read.",
            next_step="Set them again under [limits] in config.toml, before an agent uses the wallet.",
        ) from None
    missing = {key: value for key, value in saved.items() if key not in present}
    if missing:
        edit_config(installation, {"limits": missing})
    return missing
