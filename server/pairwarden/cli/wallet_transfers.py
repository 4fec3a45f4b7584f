"""`pairwarden wallet cancel` and `pairwarden wallet resolve`."""

from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli import output
from pairwarden.cli.options import HomeOption, SandboxOption, YesOption, run_as_owner
from pairwarden.cli.output import explain, plain, say, suggest

if TYPE_CHECKING:
    from pairwarden.payments.payment import Payment
    from pairwarden.runtime import Runtime


def cancel(
    handle: Annotated[str, typer.Argument(metavar="ID", help="The id of a withdrawal, or of a purchase.")],
    replaced_by: Annotated[
        str | None, typer.Option(metavar="HASH", help="The transaction with which you have replaced it already.")
    ] = None,
    yes: YesOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """End a transfer that is not mined yet. One that may have been sent is replaced on the chain, for a network fee."""
    from pairwarden.owner import transfers

    async def work(runtime: "Runtime") -> bool:
        _print_transfer(await transfers.find(runtime, handle))
        output.confirm("Cancel it? If it is mined first, it stands.", yes)
        payment = await transfers.cancel(runtime, handle, "command line", replaced_by)
        if payment.status.moved_nothing:
            explain(plain("Cancelled. ", "bold green"), "It moved no money, and no longer can.")
        elif not payment.status.is_unresolved:
            explain(plain("Too late. ", "bold red"), f"It was mined, in {payment.transaction}.")
        else:
            await _print_not_yet(runtime, payment)
        return payment.status.moved_nothing

    if not run_as_owner(home, sandbox, work):
        raise typer.Exit(1)


def resolve(
    handle: Annotated[str, typer.Argument(metavar="ID", help="The withdrawal's id.")],
    paid: Annotated[bool, typer.Option("--paid", help="The money left.")] = False,
    unpaid: Annotated[bool, typer.Option("--unpaid", help="It never left.")] = False,
    yes: YesOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Say what became of a withdrawal that the node cannot show. It shows what is known, then asks."""
    from pairwarden.cli.orders_view import print_check
    from pairwarden.owner import transfers

    if (paid and unpaid) or (yes and not (paid or unpaid)):
        raise typer.BadParameter("give one of --paid and --unpaid")

    async def work(runtime: "Runtime") -> None:
        _print_transfer(payment := await transfers.find(runtime, handle))
        print_check(payment, await transfers.evidence(runtime, payment))
        was_sent = (
            paid if paid or unpaid else typer.confirm("Does a block explorer show that it arrived?", default=None)
        )
        output.confirm(f"Settle it as {'sent' if was_sent else 'not sent'}?", yes)
        await transfers.resolve_withdrawal(runtime, handle, paid=was_sent)
        explain(plain("Settled. ", "bold"), "Later withdrawals no longer wait for it.")

    run_as_owner(home, sandbox, work)


def _print_transfer(payment: "Payment") -> None:
    from pairwarden.owner.wording import dollars

    terms = payment.terms
    say(f"{dollars(payment.amount, terms.currency)} on {terms.chain}, for {payment.subject}", style="bold")
    say(plain("  To  ", "dim"), terms.pay_to or "")
    say()


async def _print_not_yet(runtime: "Runtime", payment: "Payment") -> None:
    from pairwarden.owner import transfers
    from pairwarden.payments.errors import cancel_command
    from pairwarden.payments.status import Doubt

    found = await transfers.evidence(runtime, payment)
    if found.result is Doubt.NOT_FINAL:
        explain(
            plain("Replaced. ", "bold yellow"), "It is freed once that block is final. A running server sees to it."
        )
        return
    explain(plain("Not cancelled yet. ", "bold yellow"), found.why or payment.problem or "The chain has not mined it.")
    if found.result is Doubt.NO_PROOF:
        group = "orders" if payment.purpose == "purchase" else "wallet"
        suggest(runtime.installation, "To say what became of it", f"`pairwarden {group} resolve {payment.subject}`")
    else:
        suggest(runtime.installation, "To try again", cancel_command(payment))
