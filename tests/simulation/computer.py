"""The owner's computer: its disk fills up, and its home is backed up and restored in the middle of purchases.

It draws from a random stream of its own, so a seed's other choices do not depend on it.
"""

import random
import shutil
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import anyio

from pairwarden.errors import StoreUnavailable
from pairwarden.owner.backups import envelope
from pairwarden.owner.backups.restoring import restore_backup
from pairwarden.owner.backups.stored_keys import read_stored_keys
from pairwarden.owner.backups.writing import write_backup
from pairwarden.store.freeze import set_frozen

PAID_WITHOUT_ROOM = "nothing is paid without room for its result"
RESTORED_TOO_MUCH = "a restore lifts no freeze and revives no approval"

SHARE_OF_SCHEDULES = 0.25
PLENTY = 10**12
FREE_BYTES = {"little room": 20_000_000, "room for the records only": 4_000_000, "a full disk": 0}
RESTORES = ("a restore over later records", "a restore on a new computer")
TROUBLES = (*FREE_BYTES, *RESTORES)

_PASSPHRASE = "a simulated passphrase"
_SIGNED = "SELECT id FROM payments WHERE purpose = 'purchase' AND method != 'by hand'"
_FROZEN = "SELECT 1 FROM facts WHERE name = 'frozen'"
_STANDING_APPROVALS = "SELECT id FROM approvals WHERE state = 'approved' AND expires_at > {}"
# A backup knows nothing of what was begun or decided after it, and `restore` says so. All later progress may be lost.
_BEGUN = (
    "SELECT id, stage IN ('open', 'dropped', 'void') FROM purchases",
    "SELECT name, purchase_id FROM purchase_names",
    "SELECT id, witness IS 'owner' FROM payments",
    "SELECT public_id FROM keys",
    "SELECT seq FROM audit WHERE event LIKE 'pairing.%' OR event IN ('purchase.resolved', 'payment.reference')",
)


def has_computer_trouble(seed):
    return random.Random(f"computer {seed}").random() < SHARE_OF_SCHEDULES


class Computer:
    def __init__(self, world, seed):
        self._world, self._random = world, random.Random(f"the computer's troubles {seed}")
        self._is_troubled = has_computer_trouble(seed)
        self._free, self._signed = PLENTY, set()
        self._scope = anyio.CancelScope()

    @contextmanager
    def plugged_in(self):
        cheap = {"n": 2, "r": 1, "p": 1}
        with (
            mock.patch("shutil.disk_usage", lambda _: SimpleNamespace(free=self._free)),
            mock.patch.object(envelope, "_COST", cheap),
        ):
            yield

    async def make_trouble(self):
        can_restore = self._world.store.folder is not None
        with self._scope:
            while self._is_troubled:
                await self._pause(0.3, 1.5, 8)
                if can_restore and self._random.random() < 0.5:
                    await self._back_up_and_restore()
                else:
                    await self._fill_the_disk()

    def clear_up(self):
        self._scope.cancel()
        self._free = PLENTY

    @property
    def is_full(self):
        return self._free == 0

    def refuse_if_full(self):
        """Before every write."""
        if self.is_full:
            raise StoreUnavailable("The records cannot be used (database or disk is full).")

    def check(self):
        """After every write."""
        if self._free != PLENTY:
            self._world.auditor.require(set(self._rows(_SIGNED)) <= self._signed, PAID_WITHOUT_ROOM, self._free)

    async def _fill_the_disk(self):
        self._note(trouble := self._random.choice(list(FREE_BYTES)))
        self._free, self._signed = FREE_BYTES[trouble], set(self._rows(_SIGNED))
        await self._pause(1, 5, 40)
        self._free = PLENTY

    async def _back_up_and_restore(self):
        world, file = self._world, self._world.stage.home / "simulated.backup"
        file.unlink(missing_ok=True)
        stored = await read_stored_keys(world.installation)
        write_backup(stored, stored.data_key(), file, _PASSPHRASE, world.stage.clock())
        begun = self._begun()
        await self._pause(0, 0.3, 3)

        is_new_computer = self._begun() == begun and self._random.random() < 0.7
        must_be_frozen = self._rows(_FROZEN) and not is_new_computer
        self._note(RESTORES[is_new_computer])
        world.stop_every_process()
        with world.stage.closed():  # nothing in here waits, so no process starts meanwhile
            if is_new_computer:
                self._lose_the_records()
            ask, clock = lambda: _PASSPHRASE, world.stage.clock
            await restore_backup(world.installation, file, ask, replace=not is_new_computer, clock=clock)
        world.owner.word.start_over()
        revived = self._rows(_STANDING_APPROVALS.format(world.stage.clock()))
        world.auditor.require(not revived and (self._rows(_FROZEN) or not must_be_frozen), RESTORED_TOO_MUCH, revived)
        try:
            await self._pause(0.5, 5)
        finally:
            with anyio.CancelScope(shield=True):
                await world.store.write(lambda tx: set_frozen(tx, False, "owner"))

    def _lose_the_records(self):
        """The key file comes along, since the stage's template is sealed under it."""
        home = self._world.stage.home
        for path in (*home.glob("pairwarden.db*"), home / "has-keys.txt"):
            path.unlink(missing_ok=True)
        for path in (home / "results", *home.glob("before-restore-*")):
            shutil.rmtree(path, ignore_errors=True)

    def _begun(self):
        return [sorted(self._rows(query)) for query in _BEGUN]

    def _rows(self, query):
        return self._world.stage.database.execute(query).fetchall()

    def _note(self, trouble):
        self._world.note(trouble)
        self._world.covered["troubles with the computer"][trouble] += 1

    async def _pause(self, *longest):
        await anyio.sleep(self._random.choice(longest) * self._random.random())
