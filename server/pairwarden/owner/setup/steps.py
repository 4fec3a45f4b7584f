"""Questions first, then keys, then config.toml: a set-up that stops early changes no setting."""

from pairwarden.owner.setup.answers import Answers
from pairwarden.owner.setup.draft import Draft
from pairwarden.owner.setup.importing import import_values
from pairwarden.owner.setup.limits import choose_limits
from pairwarden.owner.setup.market import choose_market
from pairwarden.owner.setup.nodes import choose_nodes
from pairwarden.owner.setup.notifications import choose_channels, send_test
from pairwarden.owner.setup.saving import save
from pairwarden.owner.setup.solana import offer_solana
from pairwarden.owner.setup.summary import Summary, summarise


def set_up(draft: Draft, answers: Answers) -> Summary:
    is_real = not draft.terminal.sandbox
    if is_real:
        import_values(draft, answers)
        choose_market(draft, answers)
    choose_limits(draft, answers)
    if is_real:
        choose_nodes(draft, answers)
        offer_solana(draft)
    choose_channels(draft, answers)
    save(draft, answers.passphrase_file)
    send_test(draft)
    return summarise(draft)
