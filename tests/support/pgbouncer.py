"""Debian's PgBouncer in transaction mode, in front of a test's database."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

from tests.support.postgres import AS_USER, PASSWORD, free_port, server_folder

CONFIG = """
[databases]
* = host=127.0.0.1 port={server_port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = trust
auth_file = users
pool_mode = transaction
default_pool_size = 6
server_round_robin = 1
server_login_retry = 0.5
logfile = log
"""


@contextmanager
def pgbouncer(url):
    """The URL through the pooler. Each transaction gets another server connection."""
    if not (program := shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")):
        pytest.skip("needs PgBouncer: apt-get install pgbouncer")
    server_port, port = urlsplit(url).port, free_port()
    with server_folder() as folder:
        (folder / "users").write_text(f'"pairwarden" "{PASSWORD}"\n', encoding="utf-8")
        (folder / "pgbouncer.ini").write_text(CONFIG.format(server_port=server_port, port=port), encoding="utf-8")
        with subprocess.Popen([program, "--quiet", "pgbouncer.ini"], cwd=folder, **AS_USER) as process:
            try:
                while not _listens(port):
                    assert process.poll() is None, (folder / "log").read_text(encoding="utf-8")
                    time.sleep(0.02)
                yield url.replace(f":{server_port}/", f":{port}/")
            finally:
                process.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
