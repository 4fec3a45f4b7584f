"""A real PostgreSQL server from Debian's package, on a loopback port, for as long as a test needs it."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import anyio
import pytest
from sqlalchemy import select
from sqlalchemy.util import await_only

PASSWORD = "throw-away-database-password"


class Postgres:
    def __init__(self, programs, folder):
        self._programs = programs
        self._folder = folder
        self._data = folder / "data"
        self._numbers = itertools.count(1)
        # PostgreSQL refuses to run as root. Debian's package makes this user.
        self._as_user = {"user": "postgres", "group": "postgres", "extra_groups": []} if os.geteuid() == 0 else {}
        if self._as_user:
            shutil.chown(folder, "postgres", "postgres")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self._run("initdb", "-U", "pairwarden", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "--wait", "--timeout=180", "-l", self._folder / "log", "-o", options)

    def stop(self, mode="immediate"):
        """`immediate` is a crash: whatever was not flushed is lost."""
        self._run("pg_ctl", "stop", "--wait", "--timeout=180", "-m", mode)

    @property
    def is_running(self):
        return (self._data / "postmaster.pid").exists()

    def new_database(self):
        """The URL of an empty database."""
        name = f"fleet_{next(self._numbers)}"
        self.sql(self._url("postgres"), f"CREATE DATABASE {name}")
        return self._url(name)

    def sql(self, url, statement):
        import psycopg

        with psycopg.connect(url, autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def client(self, program, *arguments):
        """The output of one of its client programs, such as `pg_dump`."""
        return subprocess.run([self._programs / program, *arguments], check=True, capture_output=True).stdout

    def _url(self, name):
        return f"postgresql://pairwarden:{PASSWORD}@127.0.0.1:{self.port}/{name}"

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", self._data, *arguments]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True, **self._as_user)
        assert done.returncode == 0, done.stdout + done.stderr


@asynccontextmanager
async def stalled_write(store, agent=None, work=lambda tx: None):
    """A write that has done its work and holds its locks, as in a replica that was stopped. It commits afterwards."""
    holding, may_end = anyio.Event(), anyio.Event()

    def stall(tx):
        work(tx)
        tx.run(select(1))
        holding.set()
        await_only(may_end.wait())

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(lambda: store.write(stall, agent=agent))
        await holding.wait()
        try:
            yield
        finally:
            may_end.set()


@contextmanager
def running_postgres():
    pytest.importorskip("psycopg", reason="needs the postgres extra")
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not installed:
        pytest.skip("needs PostgreSQL: apt-get install postgresql")
    # Not under pytest's folder, which the server's user may not enter.
    with tempfile.TemporaryDirectory(prefix="pairwarden-postgres-") as folder:
        server = Postgres(installed[-1].parent, Path(folder))
        server.start()
        try:
            yield server
        finally:
            if server.is_running:
                server.stop()
