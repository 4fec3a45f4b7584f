import time

import pytest

from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from tests.support.fleet import PASSPHRASE


class Database:
    """One database, which a test opens as often as there are to be processes."""

    def __init__(self, home, url):
        self.home = home
        self.url = url
        self.environ = {"PAIRWARDEN_PASSPHRASE": PASSPHRASE} | ({"PAIRWARDEN_DATABASE_URL": url} if url else {})
        self.ahead = 0

    def runtime(self, **environ):
        return Runtime(Installation(self.home, self.environ | environ), clock=lambda: time.time() + self.ahead)


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None
    return Database(tmp_path, url)


@pytest.fixture
async def two(database):
    """Two runtimes that share only the database."""
    async with database.runtime() as first, database.runtime() as second:
        yield first, second
