"""The store in PostgreSQL, shared by the replicas of a fleet.

store        transactions: what is tried again, and how a commit in doubt is settled
transaction  the locks, and what opens and closes a write
turns        the queues in front of a write
database     SQLAlchemy's engine and pool
deadlines    how long any wait may last
upgrade      making the tables, or bringing them to our format
address      the database's URL
"""

from pairwarden.errors import PairwardenError

try:
    import greenlet  # type: ignore[import-untyped, unused-ignore]  # noqa: F401
    import psycopg  # noqa: F401
except ImportError:
    _MISSING = "PostgreSQL needs the postgres extra: install pairwarden[postgres]."
    raise PairwardenError("NOT_CONFIGURED", _MISSING) from None

from pairwarden.store.postgres.store import PostgresStore

__all__ = ["PostgresStore"]
