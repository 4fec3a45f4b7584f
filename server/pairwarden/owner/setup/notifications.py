"""Where the owner is told that an approval waits. A channel is saved with the rest, and then sent a test."""

from pairwarden.errors import PairwardenError
from pairwarden.notifications.channels import channels_of
from pairwarden.owner import channels
from pairwarden.owner.setup.answers import Answers
from pairwarden.owner.setup.draft import Draft
from pairwarden.runtime import Runtime


def choose_channels(draft: Draft, answers: Answers) -> None:
    if answers.notify:
        _add(draft, list(answers.notify), "--notify")
    if not draft.in_person or channels_of(draft.settings):
        return
    draft.owner.explain(
        "Pairwarden can tell you when a purchase needs your approval, and when money runs low: on this computer's "
        "desktop, or on your phone through an Apprise URL (ntfy, Telegram, Slack, email and more)."
    )
    while (answer := draft.owner.ask("Notify by 'desktop', a URL, or 'none'", "none")).strip().lower() != "none":
        try:
            _add(draft, [answer], "That answer")
            return
        except PairwardenError as error:
            draft.owner.warn(error.message)


def send_test(draft: Draft) -> None:
    def was_seen(advice: str) -> bool:
        if draft.in_person:
            return draft.owner.agrees("Did you see a notification?", default=False)
        draft.owner.warn(f"Did you see a notification? If not: {advice}")
        return True

    async def send(runtime: Runtime) -> None:
        chosen = list(channels_of(runtime.installation.settings).values())
        async for channel, problem in channels.send_tests(runtime, chosen, was_seen):
            if problem:
                draft.owner.warn(f"The test notification to {channel.label} failed. {problem}")
            else:
                draft.owner.say(f"Sent a test notification to {channel.label}")

    if any(path[0] == "notifications" for path in draft.changes):
        draft.run(send)


def _add(draft: Draft, given: list[str], origin: str) -> None:
    for key, value in channels.adding(draft.settings, given).items():
        draft.answer(("notifications", key), value, origin)
