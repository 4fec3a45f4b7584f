"""The command line. It parses and prints; what a command does lives in `owner`."""

import sys

from pairwarden import launcher


def main() -> None:
    if launcher.is_wanted(sys.argv[1:]):
        sys.exit(launcher.run())
    from pairwarden.cli import app

    app.main()
