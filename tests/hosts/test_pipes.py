"""Whatever a host connects to the server's stdin and stdout, and however it cuts the bytes."""

import json
import os
import signal
import socket
import subprocess
import sys
from functools import partial

import pytest

from pairwarden.transports.stdio.lines import MAX_LINE_BYTES
from tests.support.rig import HELLO, server_of

PING = {"method": "ping"}


def lines(*requests):
    opening = [{"id": 0, "method": "initialize", "params": HELLO}, {"method": "notifications/initialized"}]
    numbered = [{"id": number, **request} for number, request in enumerate(requests, 1)]
    return "".join(json.dumps({"jsonrpc": "2.0", **sent}, ensure_ascii=False) + "\r\n" for sent in opening + numbered)


def answers(stream, count):
    return {answer["id"]: answer for answer in (json.loads(stream.readline()) for _ in range(1 + count))}


@pytest.fixture(params=["pipes", "sockets"])
def wire(request, live):
    """The host's ends of a running server's stdin and stdout. Node connects its children by sockets."""
    make = os.pipe if request.param == "pipes" else lambda: [end.detach() for end in socket.socketpair()]
    (their_input, ours_to_write), (ours_to_read, their_output) = make(), make()
    with subprocess.Popen(live.command("serve"), stdin=their_input, stdout=their_output, env=live.env) as process:
        os.close(their_input)
        os.close(their_output)
        with os.fdopen(ours_to_write, "wb") as sending, os.fdopen(ours_to_read, "rb") as receiving:
            yield sending, receiving
        assert process.wait() == 0


def test_a_host_that_reads_late_gets_every_answer_whole(wire):
    sending, receiving = wire
    sending.write(lines(*[{"method": "tools/list"}] * 100).encode())
    sending.flush()
    found = answers(receiving, 100)
    assert len(json.dumps(found)) > 500_000  # more than a pipe or a socket holds
    assert all(found[number]["result"] == found[1]["result"] for number in range(1, 101))


def test_a_message_may_be_cut_anywhere_and_be_longer_than_a_pipe(wire):
    sending, receiving = wire
    unknown = {"method": "tools/call", "params": {"name": "café", "arguments": {"padding": "é" * 200_000}}}
    data = lines(unknown, PING).encode()
    inside_a_character = data.index("é".encode()) + 1
    sending.write(data[:inside_a_character])
    sending.flush()
    assert json.loads(receiving.readline())["id"] == 0
    sending.write(data[inside_a_character:])
    sending.flush()
    found = answers(receiving, 1)
    assert "café" in found[1]["error"]["message"]
    assert found[2]["result"] == {}


def test_a_file_works_in_place_of_a_pipe(live, tmp_path):
    (script := tmp_path / "requests").write_text(lines(), encoding="utf-8")
    with script.open("rb") as given:
        done = subprocess.run(live.command("serve"), stdin=given, capture_output=True, env=live.env, check=True)
    assert json.loads(done.stdout)["result"]["serverInfo"]["name"] == "pairwarden"


def test_a_stray_read_takes_nothing_from_the_host():
    program = """
import os, anyio
from pairwarden.transports.stdio.pipes import Input

stdin = Input()
print(os.read(0, 9), anyio.run(stdin.readline, 99).decode())
"""
    done = subprocess.run([sys.executable, "-c", program], input='"unread"', capture_output=True, text=True, check=True)
    assert done.stdout == "b'' \"unread\"\n"


def test_an_interrupt_ends_a_server_whose_stdin_stays_open(live):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    heeds_interrupts = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job inherits ignoring them
    with subprocess.Popen(live.command("serve"), env=live.env, preexec_fn=heeds_interrupts, **pipes) as server:
        server.stdin.write(lines(PING).encode())
        server.stdin.flush()
        answers(server.stdout, 1)
        server.send_signal(signal.SIGINT)
        assert server.wait(timeout=60) == 130


@pytest.mark.slow
def test_a_line_of_300_megabytes_is_refused_under_its_id_and_never_held(tmp_path):
    command = [sys.executable, "-m", "pairwarden", "serve", "--home", tmp_path, "--log-level", "error"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:

        def send(*pieces):
            server.stdin.writelines(pieces)
            server.stdin.flush()

        def answer():
            return json.loads(server.stdout.readline())

        megabyte, over_the_limit = b"x" * 2**20, MAX_LINE_BYTES // 2**20 + 1
        send(lines().encode())
        assert answer()["id"] == 0
        send(b'{"jsonrpc": "2.0", "id": 1, "method": "ping", "params": {"a": "', *[megabyte] * over_the_limit)
        refusal = answer()  # before the line has ended
        assert refusal["id"] == 1 and "larger than 2 MiB" in refusal["error"]["message"]
        send(*[megabyte] * 300)
        assert server_of(server).memory_info().rss < 250 * 2**20
        send(b'"}}\n{"method":"ping","params":{"id":7,"a":"', *[megabyte] * over_the_limit)
        send(b'"},"jsonrpc":"2.0","id":"last"}\n', b'{"jsonrpc": "2.0", "id": 3, "method": "ping"}\n')
        assert answer()["id"] == "last"
        assert answer() == {"jsonrpc": "2.0", "id": 3, "result": {}}
    assert server.returncode == 0
