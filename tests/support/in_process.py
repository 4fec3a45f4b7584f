"""The `pairwarden` command in this process, which saves a start for each use."""

import io
import os
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

from pairwarden import cli


def run_command(words, env, *, status=0, stdout=None):
    """What it printed to stdout. A `status` of None accepts any."""
    stdout = stdout or io.BytesIO()
    terminal = io.TextIOWrapper(stdout, encoding="utf-8", write_through=True)
    with (
        mock.patch.dict(os.environ, env, clear=True),
        mock.patch.object(sys, "argv", ["pairwarden", *words]),
        redirect_stdout(terminal),
        redirect_stderr(io.StringIO()) as complaints,
    ):
        code = 0
        try:
            cli.main()
        except SystemExit as ended:
            code = ended.code or 0
    printed = stdout.getvalue().decode()
    assert status in (None, code), (words, code, printed, complaints.getvalue())
    return printed
