"""How much the agent may spend."""

from pairwarden.owner.setup.answers import Answers
from pairwarden.owner.setup.draft import Draft
from pairwarden.text import amount_text

REPEAT_WINDOW = "10m"  # covers a host that drops a reply, and a model that then calls again


def choose_limits(draft: Draft, answers: Answers) -> None:
    if draft.ask:
        draft.owner.explain("Limits are in US dollars, and the agent cannot change them. At 0, only free things work.")
    _choose(draft, "per_transaction", answers.per_transaction, "Limit per purchase")
    _choose(draft, "daily", answers.daily, "Limit per 24 hours")
    _choose(draft, "approval_above", answers.approval_above, "Price above which you must approve a purchase", "never")
    if answers.monthly is not None or draft.in_person:
        _choose(draft, "monthly", answers.monthly, "Limit per 30 days", "none")
    if draft.is_new and draft.settings.limits.repeat_window is None and not draft.terminal.sandbox:
        draft.answer(("limits", "repeat_window"), REPEAT_WINDOW, "The default")


def _choose(draft: Draft, key: str, given: str | None, question: str, skip: str | None = None) -> None:
    path = ("limits", key)
    if given is not None and skip and given.strip().lower() in ("never", "none"):
        draft.clear(path)
    elif given is not None:
        draft.answer(path, given, f"--{key.replace('_', '-')}")
    elif draft.ask:
        now = getattr(draft.settings.limits, key)
        question += f", or '{skip}'" if skip else ""
        draft.prompt(path, question, skip if now is None else amount_text(now), skip=skip)
