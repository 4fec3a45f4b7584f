"""What sellers deliver, of any type and size.

A small text or JSON result is kept inside its purchase's `Outcome`. Any other becomes a file, to which the
outcome refers. A file has a name of our choosing, never changes, and holds no secret of ours.
"""

from pairwarden.results.delivery import deliver
from pairwarden.results.files import URI_PREFIX, FileReference, StoredFile
from pairwarden.results.intake import Intake, too_large
from pairwarden.results.outcome import Original, Outcome
from pairwarden.results.outline import Large
from pairwarden.results.quota import prune, refuse_if_full
from pairwarden.results.saving import Export, export
from pairwarden.results.showing import show
from pairwarden.results.storage import Storage

__all__ = [
    "URI_PREFIX",
    "Export",
    "FileReference",
    "Intake",
    "Large",
    "Original",
    "Outcome",
    "Storage",
    "StoredFile",
    "deliver",
    "export",
    "prune",
    "refuse_if_full",
    "show",
    "too_large",
]
