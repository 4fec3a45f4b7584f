"""Which stored format a database has, and bringing it to ours."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import anyio
from sqlalchemy import Column, Connection, MetaData, PrimaryKeyConstraint, String, Table, insert, inspect, select

from pairwarden.errors import StoreUnavailable
from pairwarden.store.leases import LEASE_SECONDS, taken_names
from pairwarden.store.schema import FORMAT, metadata
from pairwarden.store.transaction import Transaction

T = TypeVar("T")

MIGRATIONS = Path(__file__).with_name("migrations")
MOVED = "moved-"  # put before the format of a file whose records now live in PostgreSQL

# Alembic's own table. Reading it here keeps Alembic, which is slow to import, out of a normal start.
VERSION_TABLE = Table(
    "alembic_version",
    MetaData(),
    Column("version_num", String(32)),
    PrimaryKeyConstraint("version_num", name="alembic_version_pkc"),
)


class MigrationMustWait(StoreUnavailable):
    def __init__(self, purchase_ids: list[str]) -> None:
        super().__init__(
            "The records must be upgraded, and a server of an older version is at work on a purchase "
            f"({', '.join(purchase_ids[:5])}). They were not touched.",
            next_step="Try again in a minute. If it lasts, the owner stops the older servers: each `pairwarden serve`, "
            "and each MCP host that was started before the upgrade.",
            retry="later",
        )


async def once_migrated(work: Callable[[], Awaitable[T]]) -> T:
    """Runs work that may migrate. It waits long enough for a dead server's leases to lapse."""
    deadline = anyio.current_time() + LEASE_SECONDS + 2
    while anyio.current_time() < deadline:
        with suppress(MigrationMustWait):
            return await work()
        await anyio.sleep(0.5)
    return await work()


def stored_format(connection: Connection) -> str | None:
    """None for an empty database. Refuses a newer format before anything is written."""
    if not inspect(connection).has_table(VERSION_TABLE.name):
        return None
    return require_readable(connection.scalar(select(VERSION_TABLE.c.version_num)))


def require_readable(found: str | None) -> str:
    if found is None:
        raise StoreUnavailable("The records do not say which format they have. They were not touched.")
    if found.startswith(MOVED):
        raise StoreUnavailable(
            "These records have been moved to PostgreSQL. The file is only a backup, and nothing is spent from it.",
            next_step="Ask the owner to set PAIRWARDEN_DATABASE_URL and the fleet's passphrase for this server.",
        )
    if found > FORMAT:
        raise StoreUnavailable(
            f"The records have format {found}, and this Pairwarden reads up to {FORMAT}. They were not touched.",
            next_step="Ask the owner to upgrade Pairwarden.",
        )
    return found


def bring_up_to_date(connection: Connection, now: float) -> None:
    """Call it holding the write lock, so that of two new processes only one does the work."""
    found = stored_format(connection)
    if found is None:
        metadata.create_all(connection, checkfirst=False)
        VERSION_TABLE.create(connection)
        connection.execute(insert(VERSION_TABLE).values(version_num=FORMAT))
    elif found != FORMAT:
        _refuse_while_in_use(connection, now)
        migrate(connection)


def _refuse_while_in_use(connection: Connection, now: float) -> None:
    """An older server cannot write after the migration, so it would lose a reply that it has paid for."""
    taken = taken_names(Transaction(connection, now))
    if busy := sorted(name.removeprefix("purchase:") for name in taken if name.startswith("purchase:")):
        raise MigrationMustWait(busy)


def migrate(connection: Connection) -> None:
    from alembic import command, config

    alembic = config.Config(attributes={"connection": connection})
    alembic.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(alembic, FORMAT)
