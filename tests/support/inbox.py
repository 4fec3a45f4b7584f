"""Places on loopback that receive notifications: a plain HTTP listener, and a real ntfy server."""

import json
import os
import queue
import shutil
import socket
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import anyio
import pytest

from tests.support.peers import ROOT


@contextmanager
def running_inbox():
    """`posts` gets each path and JSON body. The answer waits for `may_answer`, and has the status `status`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status = server.status
            server.posts.put((self.path, json.loads(self.rfile.read(int(self.headers["content-length"])))))
            server.may_answer.wait()
            self.send_response(status)
            self.send_header("content-length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.may_answer, server.status = queue.Queue(), threading.Event(), 200
        server.apprise_url = f"json://127.0.0.1:{server.server_port}/private-path"
        server.may_answer.set()
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.may_answer.set()
            server.shutdown()


@contextmanager
def running_ntfy(folder):
    """Its address. It reads only its own settings, which name no upstream server."""
    binary = shutil.which("ntfy", path=os.pathsep.join([str(ROOT / ".venv-conda" / "bin"), os.environ["PATH"]]))
    if binary is None:
        pytest.skip("needs ntfy in .venv-conda or on PATH")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    (config := folder / "ntfy.yml").write_text(f'listen-http: "{address}"\nupstream-base-url: ""\n', encoding="utf-8")
    command = [binary, "serve", "--config", str(config)]
    with subprocess.Popen(command, env={"HOME": str(folder)}, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("Listening on" in line for line in process.stderr), "ntfy did not start"
            yield address
        finally:
            process.kill()


def listening_owner(rig, inbox):
    """Sends the rig's notifications to the inbox. Gives a function for all that arrives within so many seconds."""
    rig.configure(notifications={"urls": [inbox.apprise_url]})

    async def told(seconds=1):
        await anyio.sleep(seconds)
        return [inbox.posts.get()[1] for _ in range(inbox.posts.qsize())]

    return told
