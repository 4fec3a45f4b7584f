"""The checks of where the home is: other programs may copy that folder, hide it or fill its disk."""

import sys
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

from pairwarden.agent import Agent
from pairwarden.owner.doctor.findings import Finding, failure
from pairwarden.results import room
from pairwarden.settings.home import app_data_home, has_records, has_variable, private_copies
from pairwarden.settings.installation import Installation
from pairwarden.store.database_file import copies

# How a synced folder's name starts, and what a sync client keeps at the top of one.
_SYNCED_NAMES = {
    "dropbox": "Dropbox",
    "onedrive": "OneDrive",
    "google drive": "Google Drive",
    "my drive": "Google Drive",
    "mobile documents": "iCloud",
    "iclouddrive": "iCloud",
    "cloudstorage": "a cloud drive",
    "nextcloud": "Nextcloud",
    "owncloud": "ownCloud",
}
_SYNC_FILES = {".dropbox.cache": "Dropbox", ".stfolder": "Syncthing", ".sync_*.db": "Nextcloud", ".sync/ID": "Resilio"}

# It quotes no command, since that would be spelt with the old folder as its --home.
_MOVE = "Quit the hosts, move the folder to {}, and install it in each host again, with the new place as --home."


async def place(installation: Installation) -> AsyncIterator[Finding]:
    home = installation.home
    if client := sync_client(home):
        problem = f"{home} is synced by {client}, which can swap in an old database, or let two computers spend."
        yield Finding("store", "warn", problem, _MOVE.format("a place that is not synced"))
    if found := copies(installation.state_folder):
        problem = f"There are other copies of the records: {', '.join(found[:5])}. Spending in those is not counted."
        fix = "Stop whatever syncs this folder. Compare `pairwarden orders` with the wallet, then move the copies away."
        yield Finding("store", "warn", problem, fix)
    if has_variable(home):
        problem = f"The name of {home} holds a variable that a host did not expand."
        yield Finding("store", "warn", problem, _MOVE.format("a plain name"))
    if sys.platform == "win32":
        for finding in app_data(home, app_data_home()):
            yield finding


def sync_client(home: Path) -> str | None:
    home = home.resolve()
    for folder in (home, *home.parents):
        name = folder.name.lower()
        clients = [client for start, client in _SYNCED_NAMES.items() if name.startswith(start)]
        if clients := clients or [client for file, client in _SYNC_FILES.items() if any(folder.glob(file))]:
            return clients[0]
    return None


def app_data(home: Path, in_app_data: Path) -> Iterator[Finding]:
    private = [copy for copy in private_copies(in_app_data) if any(copy.iterdir())]
    for copy in private:
        problem = f"{copy} is private to the app {copy.parents[2].name}, and Windows deletes it with that app."
        if copy == home or not has_records(home):
            fix = _MOVE.format(r"%USERPROFILE%\.pairwarden")
        else:
            fix = (
                "Quit the hosts. If it has a database, that is a wallet of its own: move it out of AppData, and open "
                f"it with --home. Otherwise move its files to {home}."
            )
        yield Finding("store", "warn", problem, fix)
    if home == in_app_data and not private:
        problem = f"{home} is under AppData, where a packaged host such as Claude Desktop keeps new files to itself."
        yield Finding("store", "warn", problem, _MOVE.format(r"%USERPROFILE%\.pairwarden"))


async def disk(agent: Agent) -> AsyncIterator[Finding]:
    if error := room.shortage(agent.context):
        yield Finding("store", "warn", error.message, failure("store", error, "Free some disk space.").fix)
