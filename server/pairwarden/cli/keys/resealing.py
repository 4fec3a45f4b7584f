"""Moving the vault to another custody, with config.toml kept in step."""

from pathlib import Path

from pydantic import SecretStr

from pairwarden.cli.options import run_on
from pairwarden.cli.output import say
from pairwarden.cli.secret_input import ask_secret, invalid
from pairwarden.files import expand_user
from pairwarden.settings.editing import edit_config
from pairwarden.settings.environment import set_variables
from pairwarden.settings.installation import Installation
from pairwarden.store.custody import SEALED_UNDER


def move_custody(installation: Installation, method: str, passphrase_file: Path | None) -> None:
    settings = installation.settings
    if passphrase_file is not None and method != "passphrase":
        raise invalid("Only a passphrase has a file.", "Leave out --passphrase-file.")
    if settings.database.url is not None and method != "passphrase":
        raise invalid("Replicas share neither a keychain nor a key file.", "With PostgreSQL, use a passphrase.")
    data_key = run_on(installation, lambda runtime: runtime.vault.data_key())
    passphrase = None
    if method == "passphrase":
        passphrase = SecretStr(ask_secret("The new passphrase", passphrase_file, is_new=True))
    keys = settings.keys.model_copy(update={"seal": method, "passphrase": passphrase})
    chosen = settings.model_copy(update={"keys": keys})
    run_on(installation, lambda runtime: runtime.vault.reseal(data_key, chosen, forget_old=True))
    say(f"The keys are now sealed {SEALED_UNDER[method]}.", style="green")

    path = passphrase_file and str(expand_user(passphrase_file).absolute())
    edit_config(installation, {"keys": {"seal": method, "passphrase": None, "passphrase_file": path}})
    if passphrase is None:
        return
    if path is None:
        say("Give it to every server as PAIRWARDEN_PASSPHRASE or PAIRWARDEN_PASSPHRASE_FILE.")
    for name in sorted(
        set_variables(installation.environ).keys() & {"PAIRWARDEN_PASSPHRASE", "PAIRWARDEN_PASSPHRASE_FILE"}
    ):
        say(f"This shell still sets {name}. Change or remove it.", style="yellow")
