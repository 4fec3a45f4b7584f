"""The owner's own channels, through Apprise. Loading it takes a second and sending blocks, so use a thread."""

import logging
from typing import Any

INSTALL = 'Apprise is not installed. Install Pairwarden with the extra: pip install "pairwarden[notify]".'
UNKNOWN = "Apprise does not know this URL. https://appriseit.com/services/ has the form of each."

# Its warnings quote hosts, topics and replies, and some of those are the channel's only secret.
logging.getLogger("apprise").propagate = False


def problem_with(url: str) -> str | None:
    """Sends nothing."""
    try:
        return None if _service(url) else UNKNOWN
    except ImportError:
        return INSTALL


def send(url: str, title: str, body: str, link: str | None) -> str | None:
    if problem := problem_with(url):
        return problem
    from apprise import Apprise, NotifyFormat

    service = _service(url)
    if link and getattr(service, "click", "") is None:
        service.click = link  # ntfy opens it at a tap on the notification
    if Apprise(service).notify(body, title, body_format=NotifyFormat.TEXT):
        return None
    return f"{service.service_name} could not be reached, or refused the message."


def _service(url: str) -> Any:
    from apprise import Apprise, AppriseAsset

    # With no image URLs, showing the message fetches nothing from a third party.
    asset = AppriseAsset(app_id="Pairwarden", app_desc="Pairwarden", image_url_mask="", image_url_logo="")
    return Apprise.instantiate(url, asset=asset)
