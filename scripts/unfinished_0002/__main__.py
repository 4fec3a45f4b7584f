"""Wrote tests/fixtures/unfinished-0002: purchases at every stage, and withdrawals, as release 4de9159 left them.

It runs only on that release's packages: `python -m scripts.unfinished_0002 FOLDER`. Its keys are made afresh, and
have only ever held play money.
"""

import json
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from pairwarden.purchases.machine import Stage
from scripts.unfinished_0002 import purchases, withdrawals
from scripts.unfinished_0002.crashing_home import CrashingHome
from tests.support.shown_records import shown_records

KEPT = ("home/config.toml", "home/pairwarden.db", "market/sandbox.sqlite3")


def write(folder: Path) -> dict:
    with closing(CrashingHome(folder)) as home:
        bought, withdrawn = purchases.Purchases(home), withdrawals.Withdrawals(home)
        bought.leave_old_ones()
        withdrawn.leave_sent_ones()
        bought.leave_recent_ones()
        # A Solana transaction lasts half a minute, and mining stays off, so these come last.
        bought.leave_unsent_ones()
        withdrawn.leave_unsent_ones()
        known = {
            "written_at": home.clock(),
            "purchases": bought.checked(),
            "withdrawals": withdrawn.checked(),
            "audit_head": home.json("audit", "verify")["head"],
            "shown": shown_records(home),
        }
    assert {each["stage"] for each in known["purchases"].values()} == set(Stage)
    return known


def main(target: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        known = write(Path(scratch))
        for name in KEPT:
            if not name.endswith(".toml"):
                with closing(sqlite3.connect(Path(scratch, name))) as database:
                    database.execute("VACUUM")
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(Path(scratch, name), target / name)
    (target / "known.json").write_text(json.dumps(known, indent=1) + "\n", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit("Name one folder that does not exist yet.")
    main(Path(sys.argv[1]))
