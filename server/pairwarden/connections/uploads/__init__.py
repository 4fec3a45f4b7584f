"""Files in a call's arguments: `{"$file": ...}` names an earlier result, or a file in the owner's shared folder."""

from pairwarden.connections.uploads.references import FILE, Upload, attached, in_arguments, pinned, unpinned

__all__ = ["FILE", "Upload", "attached", "in_arguments", "pinned", "unpinned"]
