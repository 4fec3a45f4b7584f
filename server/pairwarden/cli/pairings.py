"""`pairwarden pairings`."""

from collections.abc import Awaitable, Callable
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pairwarden.cli import output
from pairwarden.cli.options import (
    AnyAgentOption,
    HomeOption,
    JsonOption,
    ListsByDefault,
    NeverAsksOption,
    SandboxOption,
    YesOption,
    run_as_owner,
)
from pairwarden.cli.output import explain, plain, say, stacked, suggest
from pairwarden.errors import PairwardenError
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.settings.values import read_dollars, read_ids

if TYPE_CHECKING:
    from pairwarden.owner.overview import Pairing
    from pairwarden.runtime import Runtime

app = typer.Typer(
    cls=ListsByDefault,
    help="A pairing lets the agent buy for one machine. With no command, this lists them.",
)

Machine = Annotated[
    str | None,
    typer.Argument(metavar="[MACHINE]", help="The machine or pairing id. Not needed when there is one pairing."),
]

_STYLES = {"active": "green", "paused": "yellow", "revoked": "red"}


def _names(flag: str, what: str) -> Any:
    return typer.Option(flag, metavar="NAME", help=f'{what} Repeat it or use commas; "" empties the list.')


@app.command("list")
def list_pairings(
    agent: AnyAgentOption = None, as_json: JsonOption = False, sandbox: SandboxOption = False, home: HomeOption = None
) -> None:
    """List the pairings, as Pairwarden last saw them."""
    from pairwarden.owner import overview
    from pairwarden.owner.agents import is_fleet

    async def show(runtime: "Runtime") -> None:
        found = await overview.pairings(runtime, agent)
        if as_json:
            output.print_json({"pairings": [pairing.as_dict() for pairing in found]})
        elif found:
            print_pairings(found, await is_fleet(runtime))
            for pairing in found:
                settings = (await runtime.agent(pairing.agent)).context.settings
                if pairing.record.status == "active" and pairing.record.advice_on_limits(settings):
                    whose = "" if pairing.agent == DEFAULT_AGENT else f" --agent {pairing.agent}"
                    lead = (
                        f"The limits for {pairing.record.machine_id} were set elsewhere. To use your settings instead"
                    )
                    command = f"`pairwarden pairings set-policy {pairing.record.machine_id} --reset{whose}`"
                    suggest(runtime.installation, lead, command)
        else:
            explain("There is no pairing yet. Ask the agent to pair with your machine; then it can buy for it.")

    run_as_owner(home, sandbox, show)


@app.command()
def rotate(
    machine: Machine = None,
    agent: AnyAgentOption = None,
    yes: NeverAsksOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Replace the pairing's token now, as after a leak. Running servers pick up the new one."""
    from pairwarden.owner import pairings

    async def act(runtime: "Runtime", pairing: "Pairing") -> None:
        await pairings.rotate(runtime, pairing)
        explain(f"The pairing with {pairing.record.machine_id} has a new token. Running servers pick it up.")

    _with_pairing(machine, agent, sandbox, home, act)


@app.command("set-policy")
def set_policy(
    machine: Machine = None,
    per_transaction: Annotated[str | None, typer.Option(metavar="USD", help="Limit per purchase.")] = None,
    daily: Annotated[str | None, typer.Option(metavar="USD", help="Limit per 24 hours.")] = None,
    allow_skill: Annotated[list[str] | None, _names("--allow-skill", "Only these skills.")] = None,
    deny_skill: Annotated[list[str] | None, _names("--deny-skill", "Never these skills.")] = None,
    allow_service: Annotated[list[str] | None, _names("--allow-service", "Only these services.")] = None,
    deny_service: Annotated[list[str] | None, _names("--deny-service", "Never these services.")] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Go back to your settings, and follow them.")] = False,
    agent: AnyAgentOption = None,
    yes: NeverAsksOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Change what the agent may buy for one machine. It can never be more than your settings allow."""
    from pairwarden.owner import pairings, wording

    amounts = {"per_transaction_limit": ("--per-transaction", per_transaction), "daily_spend_limit": ("--daily", daily)}
    lists = {
        "allowed_skill_keys": allow_skill,
        "denied_skill_keys": deny_skill,
        "allowed_service_ids": allow_service,
        "denied_service_ids": deny_service,
    }
    changes: dict[str, Decimal | tuple[str, ...]] = {
        **{name: _read(read_dollars, flag, text) for name, (flag, text) in amounts.items() if text is not None},
        **{name: _read(_read_list, "A list", ",".join(given)) for name, given in lists.items() if given},
    }
    if not (changes or reset):
        next_step = "Give a limit, such as --daily 5, or a list; --help shows them all."
        raise PairwardenError("INVALID_ARGUMENTS", "Nothing was named to change.", next_step=next_step)

    async def act(runtime: "Runtime", pairing: "Pairing") -> None:
        if reset:
            await pairings.follow_settings(runtime, pairing)
        if changes:
            await pairings.set_policy(runtime, pairing, changes)
        now = await pairings.choose(runtime, pairing.record.machine_id, pairing.agent)
        say(f"The policy for {pairing.record.machine_id} is now:")
        output.print_facts(wording.policy_facts(now.policy.as_dict()))

    _with_pairing(machine, agent, sandbox, home, act)


@app.command()
def pause(
    machine: Machine = None,
    agent: AnyAgentOption = None,
    yes: NeverAsksOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Stop the agent from buying for one machine, until you resume it. Works while frozen."""
    from pairwarden.owner import pairings

    async def act(runtime: "Runtime", pairing: "Pairing") -> None:
        await pairings.set_paused(runtime, pairing, True)
        explain(f"Paused. The agent cannot buy for {pairing.record.machine_id}, or resume it without your approval.")
        whose = f" --agent {pairing.agent}" if agent else ""
        named = f" {pairing.record.machine_id}" if machine else ""
        suggest(runtime.installation, "To resume it", f"`pairwarden pairings resume{named}{whose}`")

    _with_pairing(machine, agent, sandbox, home, act)


@app.command()
def resume(
    machine: Machine = None,
    agent: AnyAgentOption = None,
    yes: NeverAsksOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Let the agent buy for a paused machine again."""
    from pairwarden.owner import pairings

    async def act(runtime: "Runtime", pairing: "Pairing") -> None:
        await pairings.set_paused(runtime, pairing, False)
        explain(f"The pairing is active. The agent can buy for {pairing.record.machine_id}.")

    _with_pairing(machine, agent, sandbox, home, act)


@app.command()
def revoke(
    machine: Machine = None,
    agent: AnyAgentOption = None,
    yes: YesOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """End a pairing for good. Works while frozen."""
    from pairwarden.owner import pairings

    async def act(runtime: "Runtime", pairing: "Pairing") -> None:
        explain("Its orders can then no longer be released or refunded from here. To stop it for a while, pause it.")
        output.confirm(f"Revoke the pairing with {pairing.record.machine_id}?", yes)
        await pairings.revoke(runtime, pairing)
        explain("Revoked. The agent needs your approval to pair with this machine again.")

    _with_pairing(machine, agent, sandbox, home, act)


def print_pairings(found: "list[Pairing]", fleet: bool) -> None:
    from pairwarden.owner import wording

    def row(pairing: "Pairing") -> tuple[object, ...]:
        record = pairing.record
        (_, per_purchase), (_, daily), *lists = wording.policy_facts(pairing.policy.as_dict())
        limits = f"{per_purchase} a purchase, {daily} a day"
        return (
            stacked(record.machine_id, fleet and pairing.agent),
            stacked(
                plain(record.status, _STYLES.get(record.status, "")),
                record.stopped_by and f"by {wording.actor(record.stopped_by)}",
            ),
            stacked(limits, *(f"{label}: {names}" for label, names in lists)),
            wording.dollars(pairing.spent, ""),
        )

    output.print_table(("Machine", "Status", "Limits (USD)", "Spent in 24 h"), map(row, found))


def _with_pairing(
    machine: str | None,
    agent: str | None,
    sandbox: bool,
    home: Path | None,
    act: Callable[["Runtime", "Pairing"], Awaitable[None]],
) -> None:
    from pairwarden.owner.pairings import choose

    async def run(runtime: "Runtime") -> None:
        await act(runtime, await choose(runtime, machine, agent))

    run_as_owner(home, sandbox, run)


def _read_list(text: str) -> tuple[str, ...]:
    return read_ids(text) if text.strip() else ()


def _read(reader: Callable[[str], Any], name: str, text: str) -> Any:
    try:
        return reader(text)
    except ValueError as error:
        raise PairwardenError("INVALID_ARGUMENTS", f"{name} {error}.", next_step="Nothing was changed.") from None
