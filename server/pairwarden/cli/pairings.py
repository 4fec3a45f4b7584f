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
from pairwarden.cli.output import counted, explain, say, suggest
from pairwarden.cli.pairings_view import print_listed, print_open_orders, print_pairings
from pairwarden.errors import PairwardenError
from pairwarden.settings.values import read_dollars, read_ids

if TYPE_CHECKING:
    from pairwarden.owner.overview import Pairing
    from pairwarden.owner.pairings import OpenOrder
    from pairwarden.runtime import Runtime

app = typer.Typer(
    cls=ListsByDefault,
    help="A pairing lets the agent buy for one machine. With no command, this lists them.",
)

Machine = Annotated[
    str | None,
    typer.Argument(metavar="[MACHINE]", help="The machine or pairing id. Not needed when there is one pairing."),
]

Wait = Annotated[
    float,
    typer.Option(metavar="SECONDS", min=0, help="How long to wait for the market. The change holds here at once."),
]
WAIT_SECONDS = 10.0


def _names(flag: str, what: str) -> Any:
    return typer.Option(flag, metavar="NAME", help=f'{what} Repeat it or use commas; "" empties the list.')


@app.command("list")
def list_pairings(
    at_market: Annotated[
        bool, typer.Option("--at-market", help="Ask the market for all of each machine's pairings, whoever made them.")
    ] = False,
    agent: AnyAgentOption = None,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """List the pairings, as Pairwarden last saw them."""
    from pairwarden.owner import overview, pairings
    from pairwarden.owner.agents import is_fleet

    async def show(runtime: "Runtime") -> None:
        found = await overview.pairings(runtime, agent)
        if as_json:
            output.print_json({"pairings": [pairing.as_dict() for pairing in found]})
        elif found:
            print_pairings(runtime, found, await is_fleet(runtime))
        else:
            explain("There is no pairing yet. Ask the agent to pair with your machine; then it can buy for it.")

    async def show_the_markets(runtime: "Runtime") -> None:
        found = await pairings.at_market(runtime, agent)
        if as_json:
            output.print_json({"pairings": [listed.as_dict() for listed in found]})
        elif found:
            print_listed(found)
        else:
            explain("The market lists no pairing for your machines.")

    run_as_owner(home, sandbox, show_the_markets if at_market else show)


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
    wait: Wait = WAIT_SECONDS,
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
        await pairings.set_policy(runtime, pairing, (pairings.EVERY_FIELD_UNSET if reset else {}) | changes, wait)
        now = await pairings.choose(runtime, pairing.record.machine_id, pairing.agent)
        say(f"The policy for {pairing.record.machine_id} is now:")
        output.print_facts(wording.policy_facts(now.policy.as_dict()))
        if any(lists.values()):
            list_check = (await runtime.agent(pairing.agent)).market.list_check
            for warning in await list_check.briefly(now.record.restrictions, pairing.record.machine_id):
                explain(warning, style="yellow", error=True)

    _with_pairing(machine, agent, sandbox, home, act)


@app.command()
def pause(
    machine: Machine = None,
    wait: Wait = WAIT_SECONDS,
    agent: AnyAgentOption = None,
    yes: NeverAsksOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Stop the agent from buying for one machine, until you resume it. Works while frozen."""
    from pairwarden.owner import pairings

    async def act(runtime: "Runtime", pairing: "Pairing") -> None:
        await pairings.set_paused(runtime, pairing, True, wait)
        explain(f"Paused. The agent cannot buy for {pairing.record.machine_id}, or resume it without your approval.")
        whose = f" --agent {pairing.agent}" if agent else ""
        named = f" {pairing.record.machine_id}" if machine else ""
        suggest(runtime.installation, "To resume it", f"`pairwarden pairings resume{named}{whose}`")

    _with_pairing(machine, agent, sandbox, home, act)


@app.command()
def resume(
    machine: Machine = None,
    wait: Wait = WAIT_SECONDS,
    agent: AnyAgentOption = None,
    yes: NeverAsksOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Let the agent buy for a paused machine again."""
    from pairwarden.owner import pairings

    async def act(runtime: "Runtime", pairing: "Pairing") -> None:
        await pairings.set_paused(runtime, pairing, False, wait)
        explain(f"The pairing is active. The agent can buy for {pairing.record.machine_id}.")

    _with_pairing(machine, agent, sandbox, home, act)


@app.command()
def revoke(
    machine: Machine = None,
    release_escrow: Annotated[
        bool, typer.Option("--release-escrow", help="With --yes, also confirm open orders whose money is in escrow.")
    ] = False,
    wait: Wait = WAIT_SECONDS,
    agent: AnyAgentOption = None,
    yes: YesOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """End a pairing for good, with any other of the same key. It offers to confirm open orders. Works while frozen."""
    from pairwarden.owner import pairings

    async def act(runtime: "Runtime", pairing: "Pairing") -> None:
        explain("Its orders can then no longer be released or refunded from here. To stop it for a while, pause it.")
        output.confirm(f"Revoke the pairing with {pairing.record.machine_id}?", yes)
        order_ids: list[str] = []
        while True:
            try:
                if order_ids:
                    await pairings.confirm_and_revoke(runtime, pairing, order_ids)
                else:
                    await pairings.revoke(runtime, pairing, wait)
                break
            except PairwardenError as refused:
                if refused.code != "OPEN_MARKET_ORDERS":
                    raise
                tried, still_open = order_ids, await pairings.open_orders(runtime, pairing, refused)
                print_open_orders(still_open)
                if not (order_ids := _to_confirm([o for o in still_open if o.id not in tried], yes, release_escrow)):
                    raise
        explain("Revoked. The agent needs your approval to pair with this machine again.")

    _with_pairing(machine, agent, sandbox, home, act)


def _to_confirm(still_open: "list[OpenOrder]", yes: bool, release_escrow: bool) -> list[str]:
    """Releasing escrow gives money away, so --yes alone does not."""
    delivered = [each for each in still_open if each.can_be_confirmed]
    plain_ones = [each.id for each in delivered if not each.releases_escrow]
    in_escrow = [each.id for each in delivered if each.releases_escrow]
    question = f"Confirm {counted(len(plain_ones), 'delivered order')}? That ends the chance to dispute."
    chosen = plain_ones if plain_ones and (yes or output.agrees(question)) else []
    question = f"Confirm {counted(len(in_escrow), 'order')} in escrow? That releases the money to the seller."
    if in_escrow and (release_escrow if yes else output.agrees(question)):
        return chosen + in_escrow
    if in_escrow and yes:
        explain("To confirm those in escrow too, which releases their money, add --release-escrow.")
    return chosen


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
