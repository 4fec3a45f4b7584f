"""One connection to PostgreSQL: statements go out as one text, and their answers come back together.

Nothing is prepared and nothing outlives a transaction, so a pooler in transaction mode may stand in between.
"""

import math
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import anyio
import psycopg
from psycopg import pq
from psycopg.adapt import Transformer
from psycopg.pq.abc import PGresult

from pairwarden.store.postgres.address import Address

HURRIED_SECONDS = 1.0


class Broken(Exception):
    """The connection is gone, or none could be made."""


class Silent(Broken):
    """The server did not answer in time."""


class Rejected(Exception):
    """The server refused a statement, and ran none after it."""

    def __init__(self, result: PGresult) -> None:
        super().__init__(_field(result, pq.DiagnosticField.MESSAGE_PRIMARY))  # the rest would quote our values
        self.sqlstate = _field(result, pq.DiagnosticField.SQLSTATE)


@dataclass(frozen=True)
class Answer:
    columns: list[tuple[Any, ...]] | None  # as a DB-API cursor describes them
    rows: list[tuple[Any, ...]]


class Patience:
    """Bounds the waits of a store, all of which end soon once the process is stopping."""

    def __init__(self) -> None:
        self._end = math.inf
        self._waits: set[anyio.CancelScope] = set()

    @property
    def has_ended(self) -> bool:
        return anyio.current_time() >= self._end

    def hurry(self) -> None:
        self._end = min(self._end, anyio.current_time() + HURRIED_SECONDS)
        for wait in self._waits:
            wait.deadline = min(wait.deadline, self._end)

    def relax(self) -> None:
        self._end = math.inf

    async def wait(self, seconds: float, until: Callable[[], Awaitable[Any]]) -> Any:
        with anyio.CancelScope(deadline=min(anyio.current_time() + seconds, self._end)) as wait:
            self._waits.add(wait)
            try:
                return await until()
            finally:
                self._waits.remove(wait)
        raise Silent(f"no answer for {seconds:g} seconds")


def connect(address: Address) -> psycopg.Connection[Any]:
    """It blocks."""
    try:
        return psycopg.connect(**address, autocommit=True, prepare_threshold=None)
    except psycopg.Error as error:
        raise Broken(str(error)) from None


class Wire:
    def __init__(self, driver: psycopg.Connection[Any], patience: Patience, seconds: float) -> None:
        self._driver = driver
        self._link = driver.pgconn
        self._patience = patience
        self._seconds = seconds
        self._quoting = psycopg.ClientCursor(driver)
        self._loading = Transformer(driver)
        self.warned = False  # in the last exchange
        driver.add_notice_handler(self._note)

    @classmethod
    async def open(cls, address: Address, patience: Patience, seconds: float) -> "Wire":
        in_thread = partial(anyio.to_thread.run_sync, connect, address, abandon_on_cancel=True)
        return cls(
            await patience.wait(seconds * (1 + address.get("host", "").count(",")), in_thread), patience, seconds
        )

    @property
    def is_idle(self) -> bool:
        return self._link.transaction_status == pq.TransactionStatus.IDLE

    @property
    def in_transaction(self) -> bool:
        return self._link.transaction_status in (pq.TransactionStatus.INTRANS, pq.TransactionStatus.INERROR)

    def with_values(self, statement: str, values: Mapping[str, Any]) -> str:
        """The statement with each value quoted by libpq."""
        return self._quoting.mogrify(statement, values)

    async def exchange(self, text: str) -> tuple[list[PGresult], Rejected | None]:
        """One round trip. The results of the statements that ran, and why the next did not."""
        link, results, rejected = self._link, [], None
        self.warned = False
        try:
            link.send_query(text.encode())
            while link.flush():
                await self._patience.wait(self._seconds, partial(anyio.wait_writable, link.socket))
            while True:
                while link.is_busy():
                    await self._patience.wait(self._seconds, partial(anyio.wait_readable, link.socket))
                    link.consume_input()
                if (result := link.get_result()) is None:
                    break
                if result.status != pq.ExecStatus.FATAL_ERROR:
                    results.append(result)
                elif rejected is None:
                    rejected = Rejected(result)
        except psycopg.OperationalError as error:
            raise Broken(str(rejected or error)) from None
        if link.status != pq.ConnStatus.OK:
            raise Broken(str(rejected or "the connection broke"))
        return results, rejected

    def read(self, result: PGresult) -> Answer:
        if result.status != pq.ExecStatus.TUPLES_OK:
            return Answer(None, [])
        columns = [((result.fname(n) or b"").decode(), result.ftype(n)) for n in range(result.nfields)]
        self._loading.set_pgresult(result)
        return Answer(columns, self._loading.load_rows(0, result.ntuples, tuple))

    def close(self) -> None:
        self._driver.close()

    def _note(self, notice: psycopg.errors.Diagnostic) -> None:
        self.warned |= notice.severity_nonlocalized == "WARNING"


def _field(result: PGresult, field: pq.DiagnosticField) -> str:
    return (result.error_field(field) or b"").decode(errors="replace")
