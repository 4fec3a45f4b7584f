"""`pairwarden doctor`. It makes no key, signs nothing and spends nothing."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import anyio
import typer

from pairwarden.cli.options import AgentOption, HomeOption, JsonOption, SandboxOption, find_installation
from pairwarden.cli.output import print_json
from pairwarden.settings.installation import DEFAULT_AGENT

if TYPE_CHECKING:
    from pairwarden.cli.doctor.findings import Finding


def doctor(
    config_file: Annotated[
        Path | None,
        typer.Option("--config-file", metavar="FILE", help="Also check this host file, such as a project's."),
    ] = None,
    as_json: JsonOption = False,
    agent: AgentOption = DEFAULT_AGENT,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Check everything, and say how to mend what fails. Exits with 1 if anything does."""
    from pairwarden.cli.doctor.examination import examine
    from pairwarden.cli.doctor.findings import print_finding, print_verdict

    installation = find_installation(home, sandbox)
    installation.in_terminal = True
    findings: list[Finding] = []

    def report(finding: "Finding") -> None:
        findings.append(replace(finding, mend=finding.mend and installation.spell(finding.mend)))
        if not as_json:
            print_finding(findings[-1])

    anyio.run(examine, installation, agent, config_file and config_file.expanduser().absolute(), report)
    is_well = all(finding.status != "fail" for finding in findings)
    if as_json:
        print_json({"ok": is_well, "checks": [asdict(finding) for finding in findings]})
    else:
        print_verdict(findings)
    raise typer.Exit(0 if is_well else 1)
