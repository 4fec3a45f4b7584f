"""Runs a test in a network namespace of its own, which has only loopback. So no host can call home. For Linux."""

import ctypes
import fcntl
import functools
import multiprocessing
import os
import socket
import struct
import traceback
from pathlib import Path

import pytest

_CLONE_NEWUSER, _CLONE_NEWNET = 0x10000000, 0x40000000
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1


def on_loopback_alone(test):
    @functools.wraps(test)
    def in_a_child(**fixtures):
        ours, theirs = multiprocessing.Pipe(duplex=False)
        child = multiprocessing.get_context("fork").Process(target=_run, args=[test, fixtures, theirs])
        child.start()
        theirs.close()
        try:
            failure = ours.recv()
        finally:
            child.kill()
            child.join()
        if failure is not None:
            pytest.fail(failure, pytrace=False)

    return in_a_child


def _run(test, fixtures, pipe):
    try:
        _leave_the_network()
        test(**fixtures)
    except BaseException:  # noqa: BLE001 - the parent fails the test with it
        pipe.send(traceback.format_exc())
    else:
        pipe.send(None)


def _leave_the_network():
    user, group = os.getuid(), os.getgid()
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWUSER | _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "no namespace can be made")
    for name, text in (("setgroups", "deny"), ("uid_map", f"{user} {user} 1"), ("gid_map", f"{group} {group} 1")):
        Path("/proc/self", name).write_text(text)
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
    assert [name for _, name in socket.if_nameindex() if name != "lo" and _is_up(name)] == []


def _is_up(name):
    with socket.socket() as handle:
        flags = fcntl.ioctl(handle, _SIOCSIFFLAGS - 1, struct.pack("16s24x", name.encode()))
    return bool(struct.unpack_from("16sH", flags)[1] & _IFF_UP)
