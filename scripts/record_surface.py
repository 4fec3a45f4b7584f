"""Records a release's public surface for tests/compatibility: `python scripts/record_surface.py CHECKOUT`.

CHECKOUT is a clean clone or worktree at that release. The record is named after its commit.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def git(checkout: Path, *words: str) -> str:
    done = subprocess.run(["git", "--no-optional-locks", "-C", checkout, *words], capture_output=True, text=True)
    return done.stdout.strip() if done.returncode == 0 else sys.exit(done.stderr.strip())


def main(checkout: Path) -> None:
    if git(checkout, "status", "--porcelain"):
        sys.exit(f"{checkout} has changes that are not committed, so it is no release.")
    packages = [str(checkout / name) for name in ("server", "signing", "sandbox")]
    os.environ |= {"PYTHONPATH": os.pathsep.join(packages), "PYTHONDONTWRITEBYTECODE": "1"}
    sys.dont_write_bytecode = True
    sys.path[:0] = [*packages, str(ROOT)]
    import pairwarden
    from tests.compatibility import surface

    if not Path(pairwarden.__file__).is_relative_to(checkout):
        sys.exit(f"{checkout} holds no Pairwarden source.")
    file = surface.RELEASES / f"{git(checkout, 'rev-parse', 'HEAD')[:7]}.json"
    if file.exists():
        sys.exit(f"{file.name} is recorded already, and a release's record never changes.")
    with tempfile.TemporaryDirectory() as folder:
        recorded = surface.record(Path(folder))
    file.write_text(json.dumps(recorded, indent=1) + "\n", encoding="utf-8", newline="\n")
    for section, facts in {"tools": recorded["tools"], **recorded["facts"]}.items():
        print(f"{len(facts):5} {section}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve()) if len(sys.argv) == 2 else sys.exit(__doc__)
