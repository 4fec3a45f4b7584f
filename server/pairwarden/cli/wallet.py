"""`pairwarden wallet`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli import output
from pairwarden.cli.options import (
    AgentOption,
    AnyAgentOption,
    HomeOption,
    JsonOption,
    ListsByDefault,
    SandboxOption,
    SoundHomeOption,
    YesOption,
    run_as_owner,
)
from pairwarden.cli.output import explain, say
from pairwarden.cli.wallet_transfers import cancel, resolve
from pairwarden.settings.installation import DEFAULT_AGENT

if TYPE_CHECKING:
    from pairwarden.context import AgentContext
    from pairwarden.runtime import Runtime
    from pairwarden.wallet.withdrawals.records import Withdrawal

app = typer.Typer(cls=ListsByDefault, help="Addresses, balances and funding. With no command, this shows the wallet.")


@app.command("list")
def show(
    agent: AgentOption = DEFAULT_AGENT,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: SoundHomeOption = None,
) -> None:
    """Show the addresses to fund, what they hold on each chain, and retired keys that still hold money."""
    from pairwarden.cli.wallet_view import print_wallet
    from pairwarden.owner.wallets import wallet

    async def work(runtime: "Runtime") -> None:
        found = await wallet(runtime, agent)
        return output.print_json(found.as_dict()) if as_json else print_wallet(runtime.installation, found)

    run_as_owner(home, sandbox, work)


@app.command()
def withdraw(
    amount: Annotated[str, typer.Argument(metavar="AMOUNT", help='In US dollars, or "all".', show_default=False)],
    to: Annotated[str, typer.Option(metavar="ADDRESS", help="Where the money goes.", show_default=False)],
    chain: Annotated[str | None, typer.Option(metavar="NAME", help="Needed when several chains hold money.")] = None,
    token: Annotated[str | None, typer.Option(metavar="SYMBOL", help="Needed when several tokens are held.")] = None,
    payer: Annotated[str | None, typer.Option("--from", metavar="ADDRESS", help="A retired key to empty.")] = None,
    agent: AgentOption = DEFAULT_AGENT,
    yes: YesOption = False,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: SoundHomeOption = None,
) -> None:
    """Take money out. It counts against no limit, and works during a freeze. If it is cut short, run it again:
    the money is sent only once.
    """
    from pairwarden.cli.wallet_view import print_plan
    from pairwarden.wallet.withdrawals import sending
    from pairwarden.wallet.withdrawals.plans import make_plan
    from pairwarden.wallet.withdrawals.request import Request

    request = Request.read(amount, to, chain, token, payer)
    if as_json and not yes:
        raise typer.BadParameter("--json asks no question, so it needs --yes")

    async def work(runtime: "Runtime") -> bool:
        context, planned = (await runtime.agent(agent)).context, None
        if (withdrawal := await sending.interrupted(context, request)) is None:
            plan = await make_plan(context, request)
            if not as_json:
                print_plan(plan)
            output.confirm("Send it? This cannot be undone.", yes)
            withdrawal, planned = await sending.begin(context, plan, "command line"), plan.id
        if withdrawal.id != planned:
            earlier = f"You began this withdrawal at {output.local_time(withdrawal.created_at)}."
            explain(f"{earlier} Finishing that one; no second one is sent.", style="yellow", error=True)
        return await _see_through(context, withdrawal, as_json)

    if not run_as_owner(home, sandbox, work):
        raise typer.Exit(1)


@app.command()
def finish(agent: AnyAgentOption = None, sandbox: SandboxOption = False, home: HomeOption = None) -> None:
    """See through every withdrawal that was cut short or is not confirmed yet. None is sent twice."""
    from pairwarden.owner import transfers
    from pairwarden.owner.agents import chosen_names
    from pairwarden.wallet.withdrawals import records

    async def work(runtime: "Runtime") -> bool:
        await chosen_names(runtime, agent)
        await transfers.check_mined(runtime, agent)
        if not (unfinished := await runtime.store.read(lambda tx: records.unfinished(tx, agent))):
            say("No withdrawal is unfinished.")
        arrived = [await _see_through((await runtime.agent(each.agent)).context, each) for each in unfinished[::-1]]
        return all(arrived)

    if not run_as_owner(home, sandbox, work):
        raise typer.Exit(1)


app.command()(cancel)
app.command()(resolve)


async def _see_through(context: "AgentContext", withdrawal: "Withdrawal", as_json: bool = False) -> bool:
    from pairwarden.cli.wallet_view import print_outcome
    from pairwarden.wallet.withdrawals import sending

    if withdrawal.state == "pending" and not as_json:
        say(f"Waiting for {withdrawal.chain} to confirm it...", style="dim")
    withdrawal = await sending.finish(context, withdrawal)
    if as_json:
        output.print_json(withdrawal.as_dict())
    else:
        print_outcome(withdrawal)
    sys.stdout.flush()
    await sending.mark_reported(context, withdrawal)
    return withdrawal.state == "done"
