"""The wallet and its withdrawals, in the terminal."""

import sys
from pathlib import Path

from pairwarden.cli import output
from pairwarden.cli.options import find_installation, run_on
from pairwarden.cli.output import explain, heading, plain, say, suggest
from pairwarden.cli.qr_code import print_qr_code
from pairwarden.errors import PairwardenError
from pairwarden.owner.setup.nodes import node_flag
from pairwarden.owner.wallets import WITHDRAWAL_STATES, Wallet, money_left
from pairwarden.owner.wording import dollars
from pairwarden.payments.errors import cancel_command
from pairwarden.payments.payment import Payment, Purpose
from pairwarden.payments.status import PaymentStatus
from pairwarden.settings.installation import DEFAULT_AGENT, Installation
from pairwarden.store.sqlite import DATABASE_FILE
from pairwarden.wallet.holdings import Holding, is_evm
from pairwarden.wallet.withdrawals.plans import Plan
from pairwarden.wallet.withdrawals.records import Withdrawal


def print_wallet(installation: Installation, wallet: Wallet) -> None:
    of_agent = "" if wallet.agent == DEFAULT_AGENT else f" --agent {wallet.agent}"
    for address in wallet.addresses:
        say("Address on EVM chains" if is_evm(address) else "Address on Solana", style="bold")
        say(f"  {address}")
        say()
        if sys.stdout.isatty() and not (installation.sandbox or wallet.key_problem):
            print_qr_code(address)
    if wallet.holdings:
        _print_holdings(wallet.holdings)
    for credit in wallet.credits:
        say(f"Prepaid at {credit['connection']}: {credit['credits']} credits, worth {dollars(credit['amount'])}")
        if note := credit.get("note"):
            explain(note, style="dim")
    for address in dict.fromkeys(held.address for held in wallet.retired):
        heading(f"Retired key {address}")
        _print_holdings(theirs := [held for held in wallet.retired if held.address == address])
        if any(held.dollars for held in theirs):
            command = f"`pairwarden wallet withdraw all --from {address} --to ADDRESS{of_agent}`"
            suggest(installation, "The agent cannot spend this. To move it", command)
        elif any(held.gas for held in theirs):
            command = f"`pairwarden keys export {address} FILE{of_agent}`"
            suggest(installation, "Only another wallet can move these coins. To export the key", command)
    _print_withdrawals(wallet.withdrawals)
    print_waiting_transfers(installation, wallet.waiting)
    say()
    _print_advice(installation, wallet)
    if any(held.dollars for held in wallet.holdings):
        suggest(installation, "To take money out", f"`pairwarden wallet withdraw AMOUNT --to ADDRESS{of_agent}`")


def print_waiting_transfers(installation: Installation, waiting: list[Payment]) -> None:
    if not waiting:
        return
    heading(f"{output.counted(len(waiting), 'transfer')} not confirmed yet")
    for each in waiting:
        say(f"  {each.subject}  {dollars(each.amount, each.terms.currency)} on {each.terms.chain}")
        if each.problem:
            explain(f"  {each.problem}", style="yellow")
    if any(each.purpose is Purpose.WITHDRAWAL for each in waiting):
        suggest(installation, "Later transfers wait for it. To see a withdrawal through", "`pairwarden wallet finish`")
    suggest(installation, "To end the first", cancel_command(waiting[0]))


def print_plan(plan: Plan) -> None:
    source = plan.source
    say(f"Withdraw {dollars(plan.amount, plan.currency)} on {source.label}", style="bold")
    say(plain("  From         ", "dim"), source.address)
    say(plain("  To           ", "dim"), plan.request.payee)
    say(plain("  Network fee  ", "dim"), f"at most {plan.fee_text} {source.coin}")
    say(plain("  Left after   ", "dim"), dollars(source.tokens[plan.currency] - plan.amount, plan.currency))
    explain(f"Make sure that the receiver accepts {plan.currency} on {source.chain}.")


def print_outcome(withdrawal: Withdrawal) -> None:
    what = f"{dollars(withdrawal.amount, withdrawal.currency)} on {withdrawal.chain} to {withdrawal.payee}"
    if withdrawal.state == "done":
        say(f"Sent {what}.", style="green")
    elif withdrawal.payment.status is PaymentStatus.CANCELLED:
        say(f"The transfer of {what} was cancelled. The money is still in the wallet.", style="yellow")
    else:
        say(f"The transfer of {what} failed. The money is still in the wallet, so you can try again.", style="red")
    say(f"Transaction: {withdrawal.transaction}")


def say_what_is_left(home: Path | None) -> None:
    """For `uninstall`, which must not fail because of it."""
    installation = find_installation(home, sandbox=False)
    if not (installation.state_folder / DATABASE_FILE).exists():
        return
    try:
        total, complete = run_on(installation, money_left)
    except PairwardenError:
        total, complete = None, False
    if total:
        explain(f"The wallet still holds {dollars(total)}. If you delete that folder, it is lost.", style="yellow")
        suggest(installation, "To take it out", "`pairwarden wallet withdraw all --to ADDRESS`")
    elif not complete:
        explain("The wallet's balance could not be read, so it may still hold money.", style="yellow")
        suggest(installation, "Before you delete that folder, check with", "`pairwarden wallet`")


def _print_holdings(holdings: list[Holding]) -> None:
    rows = (
        (held.label, plain("unknown", "red"), "")
        if held.problem
        else (
            held.label,
            output.lines("\n".join(dollars(amount, name) for name, amount in held.tokens.items()) or "no known token"),
            plain(held.gas_text, "yellow" if held.gas_to_send else ""),
        )
        for held in holdings
    )
    output.print_table(("Chain", "Balance", "For network fees"), rows)
    for held in holdings:
        if held.problem:
            explain(f"{held.chain}: {held.problem.message}", style="red")


def _print_withdrawals(withdrawals: list[Withdrawal]) -> None:
    if not withdrawals:
        return
    heading("Recent withdrawals")
    for each in withdrawals:
        state = plain(WITHDRAWAL_STATES[each.state], "green" if each.state == "done" else "yellow")
        say(f"{output.local_time(each.created_at)}  {dollars(each.amount, each.currency)} on {each.chain}: ", state)
        say(f"  to {each.payee}", style="dim")
        say(f"  in {each.transaction}", style="dim")


def _print_advice(installation: Installation, wallet: Wallet) -> None:
    if installation.sandbox:
        explain("This is the sandbox's play money. Send nothing real to these addresses.", style="yellow")
    elif wallet.key_problem:
        explain(f"Send no money until the key can be opened. {wallet.key_problem.message}", style="red")
        suggest(installation, "To find the cause", "`pairwarden doctor`")
    else:
        explain("To add money, send USDC to the address, on a chain that your sellers are paid on.")
    for advice in wallet.gas_advice:
        explain(advice, style="yellow")
    if wallet.without_node:
        lead = f"No node is set for {' or '.join(wallet.without_node)}, so any balance there is not shown. To add one"
        suggest(installation, lead, f"`pairwarden init {node_flag(wallet.without_node[0])}`")
