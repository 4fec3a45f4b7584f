"""Makes the tables, or brings them to our format, while every other replica's writes wait."""

import anyio
from sqlalchemy import NullPool, create_engine
from sqlalchemy.exc import DBAPIError

from pairwarden.store.formats import VERSION_TABLE, bring_up_to_date, require_readable
from pairwarden.store.postgres.address import Address
from pairwarden.store.postgres.session import Session
from pairwarden.store.postgres.transaction import BEGIN, FLEET_LOCK
from pairwarden.store.postgres.wire import Broken, connect
from pairwarden.store.schema import FORMAT

_OPENING = (
    f"{BEGIN}; SET LOCAL synchronous_commit = on; SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = '60s'; "
    f"SET LOCAL idle_in_transaction_session_timeout = '60s'; SELECT pg_advisory_xact_lock({FLEET_LOCK})"
)


def is_up_to_date(session: Session) -> bool:
    """It takes no lock, so a replica that starts disturbs no other."""
    if not session.ask(f"SELECT to_regclass('{VERSION_TABLE.name}') IS NOT NULL").rows[0][0]:
        return False
    return require_readable(session.ask(f"SELECT max(version_num) FROM {VERSION_TABLE.name}").rows[0][0]) == FORMAT


async def upgrade(address: Address) -> None:
    await anyio.to_thread.run_sync(_upgrade, address, abandon_on_cancel=True)


def _upgrade(address: Address) -> None:
    """On an ordinary connection with no deadline, since a large table takes long."""
    engine = create_engine(
        "postgresql+psycopg://",
        creator=lambda: connect(address),
        poolclass=NullPool,
        isolation_level="AUTOCOMMIT",
        hide_parameters=True,
        use_native_hstore=False,
    )
    try:
        with engine.connect() as connection:
            connection.exec_driver_sql(_OPENING)
            bring_up_to_date(connection)
            connection.exec_driver_sql("COMMIT")
    except DBAPIError as error:
        raise Broken(str(error.orig)) from None
