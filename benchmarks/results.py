"""What a paid result of 100 MB costs in memory and time, against httpx streaming it to a file; and an upload."""

import hashlib
import os
import threading
import time
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from multiprocessing import get_context
from pathlib import Path

import httpx

from benchmarks.harness import Row, live_rig, serve, side_by_side
from pairwarden_sandbox.services.paywall import PAYEE
from pairwarden_sandbox.services.studio.goods import pdf
from pairwarden_sandbox.x402 import Facilitator, encode_header
from tests.support.rig import server_of

SIZE = 100_000_000
ROUNDS = 7
UPLOADS = {
    "as a raw body": lambda file: file,
    "as a file part": lambda file: {"$multipart": {"doc": file}},
    "as base64 in JSON": lambda file: {"doc": file},
}


def measure():
    goods = hashlib.sha256(pdf(SIZE)).hexdigest()
    with _seller() as url, live_rig() as rig, httpx.Client(trust_env=False) as client:
        (shared := rig.home / "shared").mkdir()
        for name, size in (("large", SIZE), ("small", 1000)):
            (shared / name).write_bytes(pdf(size))
        seller = {"protocol": "x402", "url": url, "allow": ["* /*"]}
        rig.configure(connections={"seller": seller}, files={"share": str(shared)})
        with serve(rig) as host:

            def buy(route="/large"):
                started = time.perf_counter()
                called = host.call("call_capability", connection="seller", capability=f"GET {route}")
                seconds = time.perf_counter() - started
                assert called["paid"]["amount"] != "0" and (route != "/large" or called["file"]["sha256"] == goods)
                Path(called["file"]["path"]).unlink()
                return seconds

            def upload(how, name="large"):
                arguments = UPLOADS[how]({"$file": name})
                called = host.call("call_capability", connection="seller", capability="POST /in", arguments=arguments)
                assert called["paid"]["amount"] != "0" and called["result"] >= (shared / name).stat().st_size

            for how in UPLOADS:  # so that everything is imported
                buy("/small")
                upload(how, "small")
            sent = {how: _added_mib(host, partial(upload, how)) for how in UPLOADS}
            added = _added_mib(host, buy)
            times = side_by_side(ROUNDS, buy, partial(_stream, client, url, rig.home / "baseline"), warm_up=1)
    return [
        Row("Peak memory that a paid 100 MB result adds", added, None, "MiB", at_most=20),
        Row("Buying a 100 MB result, against httpx streaming it to a file and syncing it", *times, "ms"),
        *(
            Row(f"Peak memory that a paid 100 MB upload adds, {how}", sent[how], None, "MiB", at_most=20)
            for how in sent
        ),
    ]


def _stream(client, url, path):
    started = time.perf_counter()
    with client.stream("GET", f"{url}/large", headers={"payment-signature": "any"}) as reply, path.open("wb") as file:
        for data in reply.iter_bytes():
            file.write(data)
        file.flush()
        os.fsync(file.fileno())
    seconds = time.perf_counter() - started
    assert path.stat().st_size == SIZE
    path.unlink()
    return seconds


def _added_mib(host, action):
    process, done = server_of(host.process), threading.Event()
    samples = [process.memory_info().rss]

    def sample():
        while not done.wait(0.001):
            samples.append(process.memory_info().rss)

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        action()
    finally:
        done.set()
        sampler.join()
    return (max(samples) - samples[0]) / 2**20


@contextmanager
def _seller():
    """In a process of its own. It takes any payment on trust, so that both sides wait only for the bytes."""
    context = get_context("spawn")
    ports = context.SimpleQueue()
    process = context.Process(target=_sell, args=[ports], daemon=True)
    process.start()
    try:
        yield f"http://127.0.0.1:{ports.get()}"
    finally:
        process.terminate()
        process.join()


def _sell(ports):
    goods = {"/large": pdf(SIZE), "/small": pdf(1000)}
    terms = encode_header({"x402Version": 2, "accepts": [Facilitator.offer(10_000, PAYEE)]})

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            is_paid, body = "payment-signature" in self.headers, goods.get(self.path)
            self.send_response(404 if body is None else 200 if is_paid else 402)
            self.send_header(*(("content-type", "application/pdf") if is_paid else ("payment-required", terms)))
            self.send_header("content-length", str(len(body := body if is_paid and body else b"")))
            self.end_headers()
            self.wfile.write(body)

        def do_POST(self):
            left = size = int(self.headers["content-length"])
            while left:
                left -= len(self.rfile.read(min(left, 2**20)))
            self.send_response(200 if "payment-signature" in self.headers else 402)
            self.send_header("payment-required", terms)
            self.send_header("content-length", str(len(body := b"%d" % size)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    ports.put(server.server_port)
    server.serve_forever()
