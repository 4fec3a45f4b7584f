"""What is inside the envelope: a tar stream that starts with a manifest."""

import re

from pydantic import BaseModel, Field

from pairwarden.errors import PairwardenError
from pairwarden.owner.backups.stored_keys import is_on_postgres
from pairwarden.results.storage import FOLDER
from pairwarden.settings.installation import Installation
from pairwarden.store.sqlite import DATABASE_FILE
from pairwarden.store.vault import DATA_KEY_PATTERN

MANIFEST = "manifest.json"
CONFIG = "config.toml"
RESULTS = FOLDER
SANDBOX_SERVICES = "services"  # the play market's own records

PARTS = (CONFIG, RESULTS, SANDBOX_SERVICES, DATABASE_FILE)  # in the order in which a restore puts them in place
MEMBER = re.compile(rf"{re.escape(CONFIG)}|{re.escape(DATABASE_FILE)}|(?:{RESULTS}|{SANDBOX_SERVICES})/\w[\w.+-]*")


class Manifest(BaseModel):
    created_at: float = Field(ge=0, lt=1e11)  # which can be shown as a date
    sandbox: bool
    data_key: str = Field(repr=False, pattern=DATA_KEY_PATTERN)  # opens the records under any seal


def refuse_postgres(installation: Installation) -> None:
    if is_on_postgres(installation):
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            "This fleet's records, sealed keys and result files are in PostgreSQL, so its own tools back them up.",
            next_step="Use pg_dump or point-in-time recovery, and keep config.toml and the fleet's passphrase. "
            "For a copy of the keys that needs neither, run `pairwarden keys backup FILE`. After restoring the "
            "database, run `pairwarden freeze` before any server starts, and check `pairwarden orders`.",
        )
