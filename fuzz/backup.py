"""A backup's envelope, and what `restore` unpacks from it.

The input is first sealed as it is, and the sealed file is damaged. Then it is read as a list of an archive's members,
one a line as `TYPE NAME CONTENT`, which is packed and sealed here, so that it gets past the checksums and the cipher.
"""

import asyncio
import io
import resource
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random
from unittest.mock import patch

from fuzz.support.backups import PASSPHRASE, cheap_passphrases, new_installation, open_wallet, original
from fuzz.support.words import JSON_VALUES
from pairwarden.errors import PairwardenError
from pairwarden.owner.backups import envelope
from pairwarden.owner.backups.restoring import restore_backup
from pairwarden.settings.home import DATABASE_FILE

MAX_BYTES = 1024
_MANIFEST = '0 manifest.json {"created_at":1700000000.5,"sandbox":false,"data_key":"DATA_KEY"}\n'
SEEDS = [
    f"{_MANIFEST}0 config.toml [limits]|daily = 5|[keys]|seal = 'file'\n"
    f"0 {DATABASE_FILE} RECORDS\n0 results/a.txt bought\n",
    f"{_MANIFEST}x - path=results/b\n0 results/a one\n0 config.toml keys = {{ows_vault = '/a'}}\n"
    f"0 {DATABASE_FILE} RECORDS",
    f"{_MANIFEST}L - results/c\n0 ../a one\n2 results/link /a\n5 results/d -\n",
    f"{_MANIFEST}x - GNU.sparse.size=20000000|GNU.sparse.map=0,1\n0 results/a one\n",
    f"{_MANIFEST}0 services/a.sqlite3 a\n0 results/a one\n",
]
WORDS = [
    *JSON_VALUES,
    *(
        "0",
        "1",
        "2",
        "5",
        "7",
        "S",
        "x",
        "g",
        "L",
        "K",
        "..",
        "/",
        "\\",
        "\0",
        "|",
        " ",
        "\n",
        "a" * 300,
        b"\xff",
        "~a",
    ),
    *("results", "config.toml", DATABASE_FILE, "vault.key", "RECORDS", "size=-1", "size=99999999999", '"00"', "keys"),
    f'"{"0" * 64}"',
]

_SMALL_CHUNK_BYTES = 48
_MAX_FILE_BYTES = 8 * 2**20  # far more than any archive here holds


def check(data: bytes) -> None:
    with cheap_passphrases():
        with patch.object(envelope, "CHUNK_BYTES", _SMALL_CHUNK_BYTES):
            _check_envelope(data, Random(zlib.crc32(data)))
        _check_restore(_archive(data))


def _check_envelope(data: bytes, chance: Random) -> None:
    sealed = _sealed(data, chance.randint(1, 200))
    assert _opened(sealed, chance.randint(1, 200)) == (data, True)
    place, chunk = chance.randrange(len(sealed)), _SMALL_CHUNK_BYTES + 16
    edge = chance.randrange(len(envelope.FORMAT) + 32, len(sealed), chunk)  # after the salt and the empty first chunk
    first, second, rest = (
        sealed[edge : edge + chunk],
        sealed[edge + chunk : edge + 2 * chunk],
        sealed[edge + 2 * chunk :],
    )
    for damaged in {
        data,
        envelope.FORMAT + data,
        sealed[:place],
        sealed[:edge],
        sealed[:place] + bytes([sealed[place] ^ 1 << chance.randrange(8)]) + sealed[place + 1 :],
        sealed + b"\n",
        sealed[:edge] + second + rest,
        sealed[:edge] + second + first + rest,
        sealed[:edge] + first + first + second + rest,
    } - {sealed}:
        given, is_whole = _opened(damaged, 100)
        assert not is_whole and data.startswith(given)


def _sealed(data: bytes, step: int) -> bytes:
    file = io.BytesIO()
    writer = envelope.Encrypting(file, PASSPHRASE)
    for start in range(0, len(data), step):
        writer.write(data[start : start + step])
    writer.finish()
    return file.getvalue()


def _opened(sealed: bytes, step: int) -> tuple[bytes, bool]:
    """What was given out, and whether the end was reached without a refusal."""
    file, given = io.BytesIO(sealed), b""
    try:
        envelope.read_format(file)
        reader = envelope.Decrypting(file, PASSPHRASE)
        while part := reader.read(step):
            given += part
    except PairwardenError:
        return given, False
    return given, True


def _archive(data: bytes) -> bytes:
    blocks = []
    for line in data.splitlines()[:8]:
        kind, name, content = [*line.split(b" ", 2), b"", b""][:3]
        member = tarfile.TarInfo(name.decode(errors="surrogateescape"))
        member.type = kind[:1] or tarfile.REGTYPE
        if member.type in (tarfile.XHDTYPE, tarfile.XGLTYPE):
            content = b"".join(b"%04d %s\n" % (len(record) + 6, record) for record in content.split(b"|"))
        content = content.replace(b"|", b"\n").replace(b"DATA_KEY", original().data_key.encode())
        content = content.replace(b"RECORDS", original().database, 1)
        member.size = len(content)
        blocks += [member.tobuf(tarfile.GNU_FORMAT), content, bytes(-len(content) % tarfile.BLOCKSIZE)]
    return b"".join(blocks) + bytes(2 * tarfile.BLOCKSIZE)


def _check_restore(archive: bytes) -> None:
    with new_installation() as installation:
        home, backup = installation.home, installation.home.with_name("backup")
        backup.write_bytes(_sealed(archive, 2**16))
        before = _files(home.parent)
        try:
            with _small_files_only():
                outcome = asyncio.run(restore_backup(installation, backup, lambda: PASSPHRASE, replace=False))
        except PairwardenError as error:
            assert "too large" not in error.message, "it unpacks more than the archive holds"
            assert error.message.isprintable() and original().data_key not in error.message
            assert _files(home.parent) == before, "a refused backup has changed the folder"
            return
        assert sorted(home.parent.iterdir()) == [backup, home], "a file was put outside the folder"
        assert before[installation.config_file] in _files(home).values(), "the settings that were here are gone"
        installation.config_file.write_text("")  # the backup's settings come back even if they are broken
        assert outcome.records.wallet == original().wallet == asyncio.run(open_wallet(installation))[0]
        for path, content in _files(home).items():
            assert not path.is_symlink() and (path.parent.name != "results" or content in archive)


def _files(folder: Path) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in folder.rglob("*") if not path.is_dir()}


@contextmanager
def _small_files_only() -> Iterator[None]:
    """So that an archive which claims a huge file cannot fill this disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (_MAX_FILE_BYTES, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
