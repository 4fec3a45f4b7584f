"""Which stored format a database has, and bringing it to ours."""

from pathlib import Path

from sqlalchemy import Column, Connection, MetaData, PrimaryKeyConstraint, String, Table, insert, inspect, select

from pairwarden.errors import StoreUnavailable
from pairwarden.store.schema import FORMAT, metadata

MIGRATIONS = Path(__file__).with_name("migrations")
MOVED = "moved-"  # put before the format of a file whose records now live in PostgreSQL

# Alembic's own table. Reading it here keeps Alembic, which is slow to import, out of a normal start.
VERSION_TABLE = Table(
    "alembic_version",
    MetaData(),
    Column("version_num", String(32)),
    PrimaryKeyConstraint("version_num", name="alembic_version_pkc"),
)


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


def bring_up_to_date(connection: Connection) -> None:
    """Call it holding the write lock, so that of two new processes only one does the work."""
    found = stored_format(connection)
    if found is None:
        metadata.create_all(connection, checkfirst=False)
        VERSION_TABLE.create(connection)
        connection.execute(insert(VERSION_TABLE).values(version_num=FORMAT))
    elif found != FORMAT:
        migrate(connection)


def migrate(connection: Connection) -> None:
    from alembic import command, config

    alembic = config.Config(attributes={"connection": connection})
    alembic.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(alembic, FORMAT)
