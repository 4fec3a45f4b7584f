"""People paste a wallet's recovery phrase where its private key is asked for."""

import re
import unicodedata

from pairwarden_signing.errors import InvalidKey

_WORD_COUNTS = (12, 15, 18, 21, 24, 25)  # BIP-39's, and the longest with its extra word


def refuse_recovery_phrase(text: str) -> None:
    """In any language, also as a numbered list."""
    words = re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", text[:2000]))
    is_key = re.fullmatch(r"[0-9a-fx\W]*", text.lower()) or re.search(r"[^\W\d]\d", text[:2000])
    if len(words) in _WORD_COUNTS and not is_key:
        raise InvalidKey(
            "this is a recovery phrase, which opens every account of a wallet, so it is not taken; "
            "in the wallet's app, export the private key of the one account that is meant, and give that"
        )
