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


# PostgreSQL and PgBouncer refuse to run as root. Debian's package makes this user.
AS_USER = {"user": "postgres", "group": "postgres", "extra_groups": []} if os.geteuid() == 0 else {}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def server_folder():
    """Not under pytest's folder, which the server's user may not enter."""
    with tempfile.TemporaryDirectory(prefix="pairwarden-postgres-") as folder:
        if AS_USER:
            shutil.chown(folder, "postgres", "postgres")
        yield Path(folder)


class Postgres:
    def __init__(self, programs, folder, standby_of=None):
        self._programs = programs
        self._folder = folder
        self._data = folder / "data"
        self._numbers = itertools.count(1)
        self.port = free_port()
        if standby_of is None:
            self._run("initdb", "-U", "pairwarden", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")
        else:
            self._run("pg_basebackup", "-d", standby_of.url_of("postgres"), "-R", "--checkpoint=fast", "--no-sync")

    def start(self, **settings):
        settings = {"listen_addresses": "127.0.0.1", "unix_socket_directories": "", **settings}
        options = f"-p {self.port} " + " ".join(f"-c {name}='{value}'" for name, value in settings.items())
        self._run("pg_ctl", "start", "--wait", "--timeout=180", "-l", self._folder / "log", "-o", options)

    def promote(self):
        self._run("pg_ctl", "promote", "--wait", "--timeout=180")

    def stop(self, mode="immediate"):
        """`immediate` is a crash: whatever was not flushed is lost."""
        self._run("pg_ctl", "stop", "--wait", "--timeout=180", "-m", mode)

    @property
    def pid(self):
        return int((self._data / "postmaster.pid").read_text(encoding="utf-8").split()[0])

    @property
    def is_running(self):
        return (self._data / "postmaster.pid").exists()

    def new_database(self):
        """The URL of an empty database."""
        name = f"fleet_{next(self._numbers)}"
        self.sql(self.url_of("postgres"), f"CREATE DATABASE {name}")
        return self.url_of(name)

    def sql(self, url, statement):
        import psycopg

        with psycopg.connect(url, autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def client(self, program, *arguments):
        """The output of one of its client programs, such as `pg_dump`."""
        return subprocess.run([self._programs / program, *arguments], check=True, capture_output=True).stdout

    def url_of(self, name):
        return f"postgresql://pairwarden:{PASSWORD}@127.0.0.1:{self.port}/{name}"

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", self._data, *arguments]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True, **AS_USER)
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
def running_postgres(standby_of=None, **settings):
    pytest.importorskip("psycopg", reason="needs the postgres extra")
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not installed:
        pytest.skip("needs PostgreSQL: apt-get install postgresql")
    with server_folder() as folder:
        server = Postgres(installed[-1].parent, folder, standby_of)
        server.start(**settings)
        try:
            yield server
        finally:
            if server.is_running:
                server.stop()


@contextmanager
def synchronous_pair():
    """A primary whose commits wait for its standby, the standby, and a database's URL that names both."""
    with running_postgres(synchronous_standby_names="*") as primary, running_postgres(primary) as standby:
        url = primary.new_database()  # it returns once the standby has it
        yield primary, standby, url.replace(f":{primary.port}/", f":{primary.port},127.0.0.1:{standby.port}/")
