"""`python -m pairwarden_sandbox --port N`: the sandbox alone, with its test controls."""

import argparse
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

from pairwarden_sandbox import serve


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m pairwarden_sandbox", description="Serve the sandbox.")
    parser.add_argument("--port", type=int, default=0, help="on 127.0.0.1; 0 picks a free one")
    parser.add_argument("--state-dir", type=Path, help="keep state here; in memory by default")
    parser.add_argument("--seed", type=int, help="make ids and keys repeatable")
    parser.add_argument("--controls", action=argparse.BooleanOptionalAction, default=True)
    try:
        with suppress(KeyboardInterrupt):
            serve(**vars(parser.parse_args()), on_ready=partial(print, flush=True))
    except (OSError, OverflowError) as error:
        sys.exit(f"The sandbox cannot start: {error}")


if __name__ == "__main__":
    main()
