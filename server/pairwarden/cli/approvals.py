"""`pairwarden approvals`, `approve` and `deny`."""

from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli import output
from pairwarden.cli.options import AnyAgentOption, HomeOption, JsonOption, SandboxOption, YesOption, run_as_owner
from pairwarden.cli.output import explain, plain, say, stacked, suggest
from pairwarden.cli.sandbox_hints import point_to_sandbox, read_sandbox

if TYPE_CHECKING:
    from pairwarden.budget.approvals import Approval
    from pairwarden.runtime import Runtime

ApprovalId = Annotated[str, typer.Argument(metavar="ID", help="As `pairwarden approvals` shows it.")]


def approvals(
    agent: AnyAgentOption = None, as_json: JsonOption = False, sandbox: SandboxOption = False, home: HomeOption = None
) -> None:
    """List what waits for your approval."""
    from pairwarden.budget import approvals as records
    from pairwarden.owner import decisions
    from pairwarden.owner.agents import is_fleet

    async def show(runtime: "Runtime") -> None:
        waiting = await decisions.waiting(runtime, agent)
        if as_json:
            output.print_json({"approvals": [approval.in_full() for approval in waiting]})
            return
        in_sandbox = await read_sandbox(runtime.installation, records.waiting)
        if waiting:
            print_waiting(runtime, waiting, await is_fleet(runtime))
        elif not in_sandbox:
            say("Nothing waits for your approval.")
            explain(
                "The agent must ask before it spends more than approval_above, acts on a device or loosens a policy.",
                style="dim",
            )
        if len(waiting) > 1:
            whose = f" --agent {agent}" if agent else ""
            suggest(runtime.installation, "To deny them all", f"`pairwarden deny --all{whose}`")
        if in_sandbox:
            fact = f"{output.counted(len(in_sandbox), 'request waits', 'requests wait')} in the sandbox"
            point_to_sandbox(runtime.installation, fact, "`pairwarden approvals`")
        elif in_sandbox is not None and not waiting:
            say("Nothing waits in the sandbox (--sandbox) either.", style="dim")

    run_as_owner(home, sandbox, show)


def approve(
    approval_id: ApprovalId, yes: YesOption = False, sandbox: SandboxOption = False, home: HomeOption = None
) -> None:
    """Show one request in full, and approve it for one use."""
    _decide(approval_id, True, yes, sandbox, home)


def deny(
    approval_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="As `pairwarden approvals` shows it.", show_default=False)
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Deny every request that waits.")] = False,
    agent: AnyAgentOption = None,
    yes: YesOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Show one request and deny it, or deny all that wait. This also takes back an unused approval."""
    if everything == (approval_id is not None) or (agent and not everything):
        raise typer.BadParameter("give either one ID, or --all with an optional --agent")
    if approval_id is None:
        run_as_owner(home, sandbox, lambda runtime: _deny_all(runtime, agent, yes))
    else:
        _decide(approval_id, False, yes, sandbox, home)


async def _deny_all(runtime: "Runtime", agent: str | None, yes: bool) -> None:
    from pairwarden.budget import approvals as records
    from pairwarden.owner import decisions

    if waiting := await decisions.waiting(runtime, agent):
        output.confirm(f"Deny {output.counted(len(waiting), 'waiting request')}?", yes)
        denied = await decisions.deny_all(runtime, agent, by="command line")
        say(plain("Denied ", "bold"), f"{output.counted(len(denied), 'request')}.")
    elif await read_sandbox(runtime.installation, records.waiting):
        point_to_sandbox(runtime.installation, "Requests wait only in the sandbox", "`pairwarden deny --all`")
    else:
        say("Nothing waits for your approval.")


def print_waiting(runtime: "Runtime", waiting: "list[Approval]", fleet: bool) -> None:
    from pairwarden.owner import wording

    rows = (
        (
            stacked(approval.id, fleet and approval.agent),
            stacked(wording.asked_for(approval), approval.request["what"].get("operation")),
            wording.dollars(approval.amount) if Decimal(approval.amount) else "nothing",
            stacked(output.local_time(approval.expires_at), output.relative_time(approval.expires_at)),
        )
        for approval in waiting
    )
    output.print_table(("Approval", "What", "Cost", "Expires"), rows, whole=("Approval", "Cost", "Expires"))
    say()
    lead = f"To read {'it' if len(waiting) == 1 else 'the first'} in full and then decide"
    suggest(runtime.installation, lead, f"`pairwarden approve {waiting[0].id}`")


def _decide(approval_id: str, approving: bool, yes: bool, sandbox: bool, home: Path | None) -> None:
    from pairwarden.budget import approvals as records
    from pairwarden.owner import decisions, wording
    from pairwarden.owner.agents import is_fleet

    async def decide(runtime: "Runtime") -> None:
        if found := await read_sandbox(runtime.installation, lambda tx: records.find(tx, approval_id.strip())):
            command = f"`pairwarden {'approve' if approving else 'deny'} {found.id}`"
            point_to_sandbox(runtime.installation, "That request is in the sandbox", command)
            raise typer.Exit(1)
        approval = await decisions.still_open(runtime, approval_id.strip())
        _print_request(approval, await is_fleet(runtime))
        cost = f" for up to {wording.dollars(approval.amount)}" if approving and Decimal(approval.amount) else ""
        output.confirm(f"{'Approve' if approving else 'Deny'} this{cost}?", yes)
        approval = await decisions.decide(runtime, approval.id, approve=approving, by="command line")
        until = output.when(approval.expires_at)
        if not approving:
            explain(plain("Denied. ", "bold"), f"The same request is refused until {until}.")
            return
        explain(plain("Approved. ", "bold green"), f"This works once, until {until}.")
        explain("Tell the agent to try again, unless it is still waiting.")
        if await decisions.frozen_since(runtime):
            suggest(runtime.installation, "It is frozen, so nothing happens until you run", "`pairwarden unfreeze`")

    run_as_owner(home, sandbox, decide)


def _print_request(approval: "Approval", fleet: bool) -> None:
    """Our own reason and figures come last, where a long input cannot scroll them away."""
    from pairwarden.owner import wording

    what, facts = approval.request["what"], wording.request_facts(approval)
    who = f"The agent {approval.agent}" if fleet else "The agent"
    say(
        f"{who} asks to {'change its pairing' if approval.request['kind'] == 'policy' else 'go ahead with this'}:",
        style="bold",
    )
    output.print_facts(
        [
            *facts[:-1],
            ("Input", output.lines(wording.exact_json(what["input"])) if "input" in what else None),
            facts[-1],
            ("Reason", approval.request["reason"]),
            ("Asked", output.when(approval.created_at)),
            ("Note", "A request like this was denied a short while ago." if approval.after_denials else None),
            ("So far", None if approval.state == "waiting" else f"You have {approval.state} it."),
        ]
    )
    say()
