"""The command line. It parses and prints; what a command does lives in `owner`."""

from pairwarden.cli.app import main

__all__ = ["main"]
