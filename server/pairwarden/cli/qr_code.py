"""A QR code in the terminal."""

import io
import sys

from pairwarden.cli.output import plain, say


def print_qr_code(text: str) -> None:
    """Nothing, where the terminal cannot draw one."""
    import segno

    drawing = io.StringIO()
    segno.make(text, error="l", micro=False).terminal(drawing, border=2, compact=True)
    if sys.stdout.encoding.lower().startswith("utf"):
        for line in drawing.getvalue().splitlines():
            say("  ", plain(line, "bright_white on black"))  # fixed colours: few scanners read an inverted code
        say()
