"""Limits on the owner's files and settings."""

import json

from pairwarden.owner import audit_files, input_files
from pairwarden.owner.hosts import config_file, jsonc
from pairwarden.owner.typed_text import MAX_APPROVER_CHARS, MAX_REFERENCE_CHARS
from pairwarden.settings import limit_values
from pairwarden.settings.approvals import MAX_CHANNELS
from pairwarden.settings.config_text import MAX_CONFIG_BYTES, MAX_CONFIG_NESTING, MAX_FIXED_LINES
from pairwarden.store import key_backup
from pairwarden.store.custody import MAX_PASSPHRASE_BYTES
from pairwarden_signing.keystore import MAX_KEYSTORE_CHARACTERS, MAX_PBKDF2_ROUNDS, MAX_SCRYPT_WORK
from tests.support.bounds.bound import Bound, filled, nested
from tests.support.entrances import (
    Command,
    File,
    Settings,
)


def _file(name, limit, file_name, command, content, within, past=None):
    make = lambda size: File(file_name, content(size), command)  # noqa: E731
    return Bound(name, Command, limit, make, within, past or f"larger than {limit} bytes")


def _config_of(size):
    return filled(size, b"[limits]\ndaily = '7'\ndenied_service_ids = [\n", b'"svc_%07d",\n', b"]\nmonthly = 'x'\n")


def _agents_of(size):
    """The last row repeats the first, so that every row is read and none is added."""
    machines = b",".join(b"mach_%015d" % n for n in range(40))
    return filled(size, b"name,machine\nvan,m\n", b'van%07d,"' + machines + b'"\n', b"van,m\n")


def _audit_line(size):
    start = b'{"seq":1,"at":"","agent":"","event":"","subject":"","hash":"","details":["'
    return filled(size, start, b"x", b'"]}\n')


def _setting(name, limit, text, past):
    return Bound(name, Settings, limit, text, '"ok":true', past)


def _reference_of(size):
    return File("config.toml", b"", f"orders pay none {'r' * size}")


def _passkey_named(size):
    """With no console at its address, the command ends where it would wait for the passkey."""
    return File("config.toml", b"[console]\nurl = 'https://pay.example'", f"passkeys add {'n' * size}")


def _keystore(name, limit, kdf, cost):
    def content(size):
        digits = {"salt": "00", "dklen": 32, **cost(size)}
        crypto = {"cipher": "aes-128-ctr", "cipherparams": {"iv": "00" * 16}, "ciphertext": "00" * 32, "mac": "00" * 32}
        return json.dumps({"version": 3, "crypto": crypto | {"kdf": kdf, "kdfparams": digits}}).encode()

    return _file(name, limit, "key.json", _IMPORT, content, "does not open", "more time or memory")


_IMPORT = "keys import wallet --yes --file FILE --passphrase-file FOLDER/config.toml"

BOUNDS = [
    _file("config.toml", MAX_CONFIG_BYTES, "config.toml", "limits", _config_of, "monthly is not an amount"),
    _file(
        "Nesting of config.toml",
        MAX_CONFIG_NESTING,
        "config.toml",
        "limits",
        lambda size: b"[%b]\n" % b".".join([b"a"] * max(size, 1)),
        "unknown key",
        "nest more than 8 deep",
    ),
    _file(
        "A .env file",
        MAX_CONFIG_BYTES,
        "peaq.env",
        "init --yes --env-file FILE",
        lambda size: filled(size, b"", b"OTHER_%07d=some value\n", b"PAIRWARDEN_DAILY_LIMIT\n"),
        "cannot be read; write it as",
    ),
    _file(
        "A keystore",
        MAX_KEYSTORE_CHARACTERS,
        "key.json",
        _IMPORT,
        lambda size: filled(size, b'{"a":[', b"[],", b"0]}"),
        "not a version 3 keystore",
    ),
    _file(
        "A passphrase file",
        MAX_PASSPHRASE_BYTES,
        "passphrase",
        "keys restore FOLDER/config.toml --passphrase-file FILE",
        lambda size: b"p" * size,
        "not a key backup",
        "over 4096 bytes",
    ),
    _file(
        "A backup of keys",
        key_backup.MAX_BYTES,
        "keys.json",
        "keys restore FILE --passphrase-file FOLDER/config.toml",
        lambda size: filled(
            size, b'{"format":"%b","salt":"%b","sealed":"' % (key_backup.FORMAT.encode(), b"0" * 32), b"AAAA", b'"}'
        ),
        "does not open this backup",
    ),
    _file(
        "A host's JSON settings",
        config_file.MAX_BYTES,
        "host.json",
        "install cursor --config-file FILE",
        lambda size: filled(size, b'{"history":[', b'{"display":"%b","n":"%%07d"},\n' % (b"some words " * 20), b"0]}"),
        "Installed",
        "larger than 32 MiB",
    ),
    _file(
        "Nesting of a host's settings",
        jsonc.MAX_DEPTH,
        "host.json",
        "install cursor --config-file FILE",
        lambda size: b'{"a":%b}' % nested(max(size - 1, 1)),
        "Installed",
        "nested more than 100 levels",
    ),
    _file(
        "A CSV of agents", input_files.MAX_CSV_BYTES, "agents.csv", "agents import FILE", _agents_of, "the same name"
    ),
    _file(
        "Rows of a CSV of agents",
        input_files.MAX_CSV_ROWS,
        "agents.csv",
        "agents import FILE",
        lambda size: b"name\n%bvan0\n" % b"".join(b"van%d\n" % n for n in range(max(size - 1, 1))),
        "the same name",
        "more than 100000 rows",
    ),
    _file(
        "A file of machines",
        input_files.MAX_MACHINES_FILE_BYTES,
        "machines.txt",
        "agents add van --daily x --machines-file FILE",
        lambda size: filled(size, b"m\n", b"mach_%07d\n", b""),
        "daily is not an amount",
    ),
    _file(
        "A line of an audit archive",
        audit_files.MAX_LINE_BYTES,
        "audit-1.jsonl",
        "audit verify --archives FOLDER",
        _audit_line,
        "a line is not an audit entry",
        "a line is longer than 16777216 bytes",
    ),
    _keystore(
        "A keystore's scrypt cost, in 1,024s",
        MAX_SCRYPT_WORK // 1024,
        "scrypt",
        lambda size: {"n": 1024, "r": 1, "p": size},
    ),
    _keystore(
        "A keystore's PBKDF2 rounds", MAX_PBKDF2_ROUNDS, "pbkdf2", lambda size: {"c": size, "prf": "hmac-sha256"}
    ),
    _file(
        "A count, in a command",
        limit_values.MAX_COUNT,
        "config.toml",
        "limits",
        lambda size: b"[limits]\npurchases_per_hour = %d" % size,
        "in the last hour",
        "from 0 to 1000000",
    ),
    Bound("A payment's reference", Command, MAX_REFERENCE_CHARS, _reference_of, "NOT_FOUND", "at most 200 plain"),
    Bound(
        "A passkey's name", Command, MAX_APPROVER_CHARS, _passkey_named, "No console is serving", "1 to 40 characters"
    ),
    _setting(
        "Forgiven slips in config.toml",
        MAX_FIXED_LINES,
        lambda size: "".join(f"[limits.sellers.s{n}]\ndaily = $5\n" for n in range(size)),
        "more than 100 lines",
    ),
    _setting("A count", limit_values.MAX_COUNT, "[limits]\npurchases_per_hour = {}".format, "from 0 to 1000000"),
    _setting(
        "A duration, in days", limit_values.MAX_DURATION.days, "[limits]\nrepeat_window = '{}d'".format, "30 days"
    ),
    _setting(
        "Allowed payees",
        limit_values.MAX_PAYEES,
        lambda size: f"[limits]\nallowed_payees = {[f'0x{n + 1:040x}' for n in range(size)]}",
        "more than 1000 addresses",
    ),
    _setting(
        "Notification URLs",
        MAX_CHANNELS,
        lambda size: f"[notifications]\nurls = {[f'json://127.0.0.1/{n}' for n in range(size)]}",
        "at most 10 Apprise URLs",
    ),
]
