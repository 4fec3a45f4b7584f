"""Serves a Python peer on a free loopback port. It prints its URL, and leaves when its standard input closes."""

import os
import socket
import sys
import threading

import uvicorn


def serve(app):
    listener = socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


def _leave_with_parent():
    sys.stdin.read()
    os._exit(0)
