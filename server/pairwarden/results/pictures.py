"""An image as a model can be shown it: the seller's own bytes, or a smaller copy."""

import io
import warnings
from contextlib import suppress

from pairwarden.results import kinds

MAX_SOURCE_BYTES = 32 * 1024 * 1024
MAX_PIXELS = 20_000_000
MAX_SIDE = 8000  # models' services refuse a whole request for a larger one

_SIDES = (1568, 1024, 640, 320)  # a model sees no more than the first
_FORMATS = ("PNG", "JPEG", "GIF", "WEBP")


def fitted(content: bytes, most_bytes: int) -> bytes | None:
    """None if it is no image, or cannot be made to fit. Slow, so call it in a thread."""
    from PIL import Image, ImageOps

    fits = len(content) <= most_bytes and kinds.image_type(content) is not None
    with (
        suppress(OSError, ValueError, SyntaxError, Image.DecompressionBombError),
        warnings.catch_warnings(action="ignore"),
    ):
        source = Image.open(io.BytesIO(content), formats=_FORMATS)
        if fits and max(source.size) <= MAX_SIDE:
            return content
        fits = False
        source.draft("RGB", (_SIDES[0], _SIDES[0]))  # a JPEG is then read at a fraction of its size
        if source.width * source.height > MAX_PIXELS:
            return None
        source.thumbnail((_SIDES[0], _SIDES[0]))
        upright = ImageOps.exif_transpose(source).convert("RGBA")
        image = Image.alpha_composite(Image.new("RGBA", upright.size, "white"), upright).convert("RGB")
        for side in _SIDES:
            image.thumbnail((side, side))
            image.save(copy := io.BytesIO(), "JPEG", quality=85)
            if copy.tell() <= most_bytes:
                return copy.getvalue()
    return content if fits else None
