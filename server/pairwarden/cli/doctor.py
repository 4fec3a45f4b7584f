"""`pairwarden doctor`."""

import re
import shutil
import textwrap
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pairwarden.cli import event_loop
from pairwarden.cli.options import (
    AgentOption,
    AnyHomeOption,
    JsonOption,
    SandboxOption,
    build_runtime,
    find_installation,
)
from pairwarden.cli.output import counted, plain, print_json, say
from pairwarden.files import expand_user
from pairwarden.owner.doctor.findings import Finding
from pairwarden.settings.installation import DEFAULT_AGENT

_STYLES = {"ok": "green", "warn": "yellow", "fail": "bold red", "skip": "dim"}
_MARGIN = 19


def doctor(
    config_file: Annotated[
        Path | None,
        typer.Option("--config-file", metavar="FILE", help="Also check this host file, such as a project's."),
    ] = None,
    as_json: JsonOption = False,
    agent: AgentOption = DEFAULT_AGENT,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Check everything, and say how to fix what fails. It spends nothing, and exits with 1 if a check fails."""
    from pairwarden.owner.doctor.examination import examine

    installation = find_installation(home, sandbox)
    installation.in_terminal = True
    findings: list[Finding] = []

    def report(finding: Finding) -> None:
        findings.append(replace(finding, fix=finding.fix and installation.spell(finding.fix)))
        if not as_json:
            _print_finding(findings[-1])

    event_loop.run(
        examine, installation, build_runtime, agent, config_file and expand_user(config_file).absolute(), report
    )
    counts = Counter(finding.status for finding in findings)
    if as_json:
        checks = [{"check": f.check, "status": f.status, "message": f.message, "mend": f.fix} for f in findings]
        print_json({"ok": not counts["fail"], "checks": checks})
    else:
        say("")
        verdict = f"{counted(counts['fail'], 'failure')}, {counted(counts['warn'], 'warning')}."
        say(verdict, style="bold red" if counts["fail"] else "green")
    raise typer.Exit(1 if counts["fail"] else 0)


def _print_finding(finding: Finding) -> None:
    first, *rest = _wrap(finding.message)
    say(plain(f"{finding.status:<5}", _STYLES[finding.status]), plain(f"{finding.check:<14}", "bold"), first)
    for line in rest:
        say(" " * _MARGIN, line)
    for line in _wrap(f"Fix: {finding.fix}") if finding.fix else ():
        say(" " * _MARGIN, plain(line, "cyan"))


def _wrap(text: str) -> list[str]:
    """Breaks between words, and never inside a command or a path, so that those can be copied."""
    width = max(shutil.get_terminal_size().columns - _MARGIN, 40)
    glued = re.sub(r"`[^`]*`", lambda command: command[0].replace(" ", "\0"), text)
    return [
        line.replace("\0", " ") for line in textwrap.wrap(glued, width, break_long_words=False, break_on_hyphens=False)
    ]
