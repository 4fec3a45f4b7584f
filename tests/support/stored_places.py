"""The places in which today's version can meet what an older one stored."""

import shutil
from contextlib import contextmanager

from alembic import command, config
from sqlalchemy import MetaData, NullPool, create_engine, func, insert, select

from pairwarden.results.moving import copy_files
from pairwarden.store.formats import MIGRATIONS, VERSION_TABLE, stored_format
from pairwarden.store.sqlite import DATABASE_FILE
from pairwarden.store.transaction import Transaction
from tests.support.fleet import use_postgres

SQLITE, POSTGRESQL, MOVED = "sqlite", "postgresql", "moved to postgresql"
IN_PLACE = [SQLITE, POSTGRESQL]


@contextmanager
def connected(url):
    with create_engine(url.replace("postgresql:", "postgresql+psycopg:"), poolclass=NullPool).begin() as connection:
        yield connection


def make_tables(connection, version):
    alembic = config.Config(attributes={"connection": connection})
    alembic.set_main_option("script_location", str(MIGRATIONS))
    command.upgrade(alembic, version)


def put(saved, place, request):
    """`database move` migrates before it copies. Only `POSTGRESQL` leaves the migration to that database."""
    if place == SQLITE:
        return
    use_postgres(saved, url := request.getfixturevalue("postgres").new_database())
    if place == MOVED:
        saved.owner("database", "move", "--yes")
        return
    with connected(f"sqlite:///{saved.home / DATABASE_FILE}") as source, connected(url) as target:
        make_tables(target, stored_format(source))
        tables = MetaData()
        tables.reflect(target)
        tables.remove(tables.tables[VERSION_TABLE.name])
        for table in tables.sorted_tables:
            if rows := source.execute(select(table)).mappings().all():
                target.execute(insert(table), [dict(row) for row in rows])
            if (numbered := table.autoincrement_column) is not None:
                sequence = func.pg_get_serial_sequence(table.name, numbered.name)
                target.execute(select(func.setval(sequence, func.max(numbered))))
        if (saved.home / "results").exists():
            copy_files(saved.home, Transaction(target, 0))
            shutil.rmtree(saved.home / "results")
    (saved.home / DATABASE_FILE).unlink()
