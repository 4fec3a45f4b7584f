"""Fuzzes the named targets, or all, one after another. The exit code says whether anything was found."""

import argparse
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

from fuzz.support.targets import NAMES, Target

ROOT = Path(__file__).parents[1]
MAX_SECONDS_FOR_AN_INPUT = 10
MAX_MEGABYTES = 1024  # for the whole process, of which the instrumented code and the corpus take a few hundred


def fuzz(name: str, folder: Path, seconds: int) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    log = folder / "log"
    limits = [f"-max_total_time={seconds}", f"-timeout={MAX_SECONDS_FOR_AN_INPUT}", f"-rss_limit_mb={MAX_MEGABYTES}"]
    with log.open("wb") as output:
        command = [sys.executable, "-m", "fuzz.support.engine", name, str(folder), *limits]
        status = subprocess.run(command, cwd=ROOT, stdout=output, stderr=output).returncode
    done = re.search(rb"#(\d+)\s+DONE\s+cov: (\d+)", log.read_bytes())
    if status or not done:
        print(f"{name}: FAILED. The cause and the input are at the end of {log}", flush=True)
        return False
    print(f"{name}: nothing found in {int(done[1]):,} inputs, which reached {int(done[2]):,} edges", flush=True)
    return True


def replay(name: str, folder: Path) -> None:
    target = Target.load(name)
    saved = [file for kind in ("corpus/", "crash-", "timeout-", "oom-") for file in sorted(folder.glob(f"{kind}*"))]
    for seed in target.seeds:
        target.check(seed)
    for file in saved:
        try:
            target.check(file.read_bytes())
        except Exception as error:
            error.add_note(f"The input is in {file}")
            raise
    print(f"{name}: {len(target.seeds)} seeds and {len(saved):,} saved inputs pass")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--seconds", type=int, default=300, help="for each target (default: %(default)s)")
    parser.add_argument("--folder", type=Path, default=ROOT / "build" / "fuzz", help="for corpora, crashes and logs")
    parser.add_argument("--replay", action="store_true", help="only check the saved inputs; needs no atheris")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no target is named {unknown.pop()}; there are: {', '.join(NAMES)}")
    if options.seconds < 1:
        parser.error("--seconds must be at least 1")
    folders = {name: options.folder.absolute() / name for name in options.names or NAMES}
    if options.replay:
        for name, folder in folders.items():
            replay(name, folder)
        return 0
    if not importlib.util.find_spec("atheris"):
        parser.error('atheris is missing; install it with: pip install -c constraints.txt -e ".[fuzz]"')
    passed = [fuzz(name, folder, options.seconds) for name, folder in folders.items()]
    return 0 if all(passed) else 1


sys.exit(main())
