"""Has a release back up the unfinished-* homes: `python -m scripts.make_backup_fixture CHECKOUT`.

Run it once for each release, on a clean checkout. It writes tests/fixtures/backups-COMMIT, with whichever of
`backup` and `keys backup` that release has, for each home that it can read.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.fleet import PASSPHRASE
from tests.support.saved_state import FIXTURES

COMMANDS = {"backup": ["backup"], "keys": ["keys", "backup"]}


def main(checkout):
    commit = subprocess.check_output(["git", "rev-parse", "--short=7", "HEAD"], cwd=checkout, text=True).strip()
    (target := FIXTURES / f"backups-{commit}").mkdir()
    packages = os.pathsep.join(str(checkout / part) for part in ("server", "signing", "sandbox"))
    for fixture in sorted(FIXTURES.glob("unfinished-*")):
        for ending, words in COMMANDS.items():
            with tempfile.TemporaryDirectory() as folder:
                home = shutil.copytree(fixture / "home", Path(folder) / "home")
                env = {"PYTHONPATH": packages, "PAIRWARDEN_HOME": str(home), "PAIRWARDEN_PASSPHRASE": PASSPHRASE}
                command = [sys.executable, "-m", "pairwarden", *words, target / f"{fixture.name}.{ending}"]
                done = subprocess.run(command, env=env, cwd=folder, input=PASSPHRASE, text=True, capture_output=True)
                print(fixture.name, *words, "written" if done.returncode == 0 else f"refused:\n{done.stderr}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
