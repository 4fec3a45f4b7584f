"""Which stored format a database has, and bringing it to ours."""

from pathlib import Path

from sqlalchemy import Column, Connection, MetaData, String, Table, insert, inspect, select

from pairwarden.errors import StoreUnavailable
from pairwarden.store.schema import FORMAT, metadata

MIGRATIONS = Path(__file__).with_name("migrations")

# Alembic's own table. Reading it here keeps Alembic, which is slow to import, out of a normal start.
_version = Table("alembic_version", MetaData(), Column("version_num", String(32), primary_key=True))


def stored_format(connection: Connection) -> str | None:
    """None for an empty database. Refuses a newer format before anything is written."""
    if not inspect(connection).has_table(_version.name):
        return None
    found: str | None = connection.scalar(select(_version.c.version_num))
    if found is not None and found > FORMAT:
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
        _version.create(connection)
        connection.execute(insert(_version).values(version_num=FORMAT))
    elif found != FORMAT:
        migrate(connection)


def migrate(connection: Connection) -> None:
    from alembic import command, config

    alembic = config.Config(attributes={"connection": connection})
    alembic.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(alembic, FORMAT)
