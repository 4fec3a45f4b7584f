"""Uses every tool, `--json` command and route, and notes what comes back.

It runs against a release too, so it reaches the product only from outside.
"""

import anyio

from pairwarden_sandbox.process import running_sandbox
from tests.compatibility.tour import commands, console, service, tools
from tests.compatibility.tour.state import Tour


def take_tour(folder):
    with running_sandbox(seed=1) as sandbox:
        tour = Tour(folder, sandbox)
        anyio.run(tools.visit, tour)
        commands.visit(tour)
        service.visit(tour)
        console.visit(tour)
        commands.visit_after_the_console(tour)
    return tour
