"""Runs peaq's command line many times in one process, since starting it takes seconds.

Runs in the peers' environment. Each line on stdin is a JSON list of arguments, and is answered by one JSON line.
"""

import json
import sys

from click.testing import CliRunner
from peaq_os_cli.main import cli

for line in sys.stdin:
    done = CliRunner().invoke(cli, json.loads(line))
    print(json.dumps({"exit": done.exit_code, "stdout": done.stdout, "stderr": done.stderr}), flush=True)
