"""A whole installation in one encrypted file: `writing.py` makes it, and `restoring.py` brings it back."""
