"""Makes the tables, or brings them to our format, while every other replica's writes wait."""

import time

import anyio
from sqlalchemy import NullPool, create_engine

from pairwarden.store.formats import bring_up_to_date, once_migrated
from pairwarden.store.postgres.address import Address
from pairwarden.store.postgres.transaction import FLEET_LOCK
from pairwarden.store.transaction import Clock

_OPENING = (
    "SET LOCAL synchronous_commit = on; SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = '60s'; "
    f"SET LOCAL idle_in_transaction_session_timeout = '60s'; SELECT pg_advisory_xact_lock({FLEET_LOCK})"
)


async def upgrade(address: Address, clock: Clock) -> None:
    await once_migrated(lambda: anyio.to_thread.run_sync(_upgrade, address, clock(), abandon_on_cancel=True))


def _upgrade(address: Address, now: float) -> None:
    """On an ordinary connection with no deadline, since a large table takes long."""
    engine = create_engine(
        "postgresql+psycopg://",
        connect_args=address | {"prepare_threshold": None},
        poolclass=NullPool,
        isolation_level="READ COMMITTED",
        hide_parameters=True,
        use_native_hstore=False,
    )
    began = time.monotonic()
    with engine.begin() as connection:
        connection.exec_driver_sql(_OPENING)
        bring_up_to_date(connection, now + time.monotonic() - began)
