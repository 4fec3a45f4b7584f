"""Records a release's public surface for tests/compatibility: `python scripts/record_surface.py CHECKOUT`.

CHECKOUT is a folder with that release's source, such as one made by `git worktree add`.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main(checkout: Path) -> None:
    packages = [str(checkout / name) for name in ("server", "signing", "sandbox")]
    os.environ |= {"PYTHONPATH": os.pathsep.join(packages), "PYTHONDONTWRITEBYTECODE": "1"}
    sys.dont_write_bytecode = True
    sys.path[:0] = [*packages, str(ROOT)]
    import pairwarden
    from tests.compatibility import surface

    if not Path(pairwarden.__file__).is_relative_to(checkout):
        sys.exit(f"{checkout} holds no Pairwarden source.")
    with tempfile.TemporaryDirectory() as folder:
        recorded = surface.record(Path(folder))
    surface.RELEASED.write_text(json.dumps(recorded, indent=1) + "\n", encoding="utf-8", newline="\n")
    for section, facts in {"tools": recorded["tools"], **recorded["facts"]}.items():
        print(f"{len(facts):5} {section}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve()) if len(sys.argv) == 2 else sys.exit(__doc__)
