"""Results that are kept as files."""

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, LargeBinary, Table

from pairwarden.store.schema.columns import AnyText, Json, metadata

result_files = Table(
    "result_files",
    metadata,
    Column("id", AnyText, primary_key=True),
    Column("agent", AnyText, nullable=False),
    Column("media_type", AnyText, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("sha256", AnyText, nullable=False),
    Column("text_index", Json),
    Column("redacted", Boolean, nullable=False),
    Column("paid", Boolean, nullable=False),
    Column("created_at", Double, nullable=False),
    Index("result_files_by_agent", "agent", "paid", "created_at"),
    Index("result_files_by_age", "created_at"),
)

# The bytes, on PostgreSQL. Beside a SQLite file they are in a folder instead.
result_chunks = Table(
    "result_chunks",
    metadata,
    Column("file_id", AnyText, primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("content", LargeBinary, nullable=False),
)
