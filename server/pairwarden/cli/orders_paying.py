"""`pairwarden orders pay`."""

from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli import orders_view as view
from pairwarden.cli.options import HomeOption, SandboxOption, YesOption, run_as_owner
from pairwarden.cli.output import confirm, explain, plain, say
from pairwarden.errors import PairwardenError
from pairwarden.owner.typed_text import payment_reference

if TYPE_CHECKING:
    from pairwarden.purchases.purchase import Purchase
    from pairwarden.runtime import Runtime


def pay(
    purchase_id: Annotated[str, typer.Argument(metavar="ID", help="The purchase's id, or the market's order id.")],
    reference: Annotated[
        str | None,
        typer.Argument(metavar="[REFERENCE]", help="The transaction's hash or signature, or the card payment's id."),
    ] = None,
    from_wallet: Annotated[
        bool, typer.Option("--from-wallet", help="Pay an escrow order now, from the agent's wallet.")
    ] = False,
    payer: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The address that you paid from.", show_default=False)
    ] = None,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="With --from-wallet: the escrow's address or the seller's, if escrow is a contract.",
            show_default=False,
        ),
    ] = None,
    yes: YesOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Give the reference of a payment that you made by hand, or pay escrow from the wallet. The purchase goes on."""
    reference = reference if reference is None else payment_reference(reference)
    from pairwarden.owner import manual_resolution

    if from_wallet == (reference is not None):
        next_step = "If you have paid, give the reference. To pay an escrow order now, give --from-wallet."
        raise PairwardenError("INVALID_ARGUMENTS", "Give one of REFERENCE and --from-wallet.", next_step=next_step)

    if to is not None and not from_wallet:
        raise typer.BadParameter("--to needs --from-wallet")

    async def run(runtime: "Runtime") -> None:
        if reference is not None:
            _report(
                runtime, await manual_resolution.pay(runtime, purchase_id, reference, payer), "The reference is stored."
            )
        else:
            _report(runtime, await _pay_from_wallet(runtime, purchase_id, to, yes), "The transfer is signed.")

    run_as_owner(home, sandbox, run)


async def _pay_from_wallet(runtime: "Runtime", handle: str, to: str | None, yes: bool) -> "Purchase":
    from pairwarden.market.orders.details import named_destination, require_awaiting_escrow
    from pairwarden.owner import history, manual_resolution, wording
    from pairwarden.owner.agents import is_fleet

    purchase = await history.find(runtime, handle)
    require_awaiting_escrow(purchase)
    view.print_purchase(purchase, await is_fleet(runtime))
    say()
    amount, payee = wording.dollars(purchase.amount, purchase.agreed.currency), named_destination(purchase, to)
    confirm(f"Send {amount} from the wallet to {payee}? Say no if you have paid it already.", yes)
    return await manual_resolution.pay_from_wallet(runtime, purchase.id, "terminal", to)


def _report(runtime: "Runtime", purchase: "Purchase", done: str) -> None:
    from pairwarden.owner import wording

    if purchase.outcome is not None:
        explain(
            plain("Delivered: ", "bold green"),
            f"{wording.money(purchase)}. The agent gets the result when it asks again.",
        )
    elif (error := purchase.problem()) is None:
        explain(f"{done} The seller is still at work; a running server finishes the purchase.")
    else:
        error.next_step = (
            f"Do not pay again. Check the reference, then run `pairwarden orders pay {purchase.id} REFERENCE`."
            if purchase.state == "waiting"
            else f"{done} `pairwarden orders show {purchase.id}` says where it stands."
        )
        raise error
    view.print_next_commands(runtime, purchase)
