"""Text as the terms that are indexed and searched for."""

import re
import unicodedata
from functools import lru_cache
from itertools import pairwise

MAX_WORD_CHARS = 30

_FILLER_WORDS = """
a about again all also am an and any anything are as at be been before being both but by can could did do does doing
each eight else five for four from get give go going got had has have he her here him his how i if in into is it its
just know let like ll me might much must my need nine of off on one onto or our out over please re s seven she should
six so some something still t tell ten than that the their them then there these they this those three to too two up
us ve very want was we were what whats when where whether which while who why will with would you your
"""
_FILLERS = frozenset(_FILLER_WORDS.split())
_CAMEL_JOINT = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z])")
_UNSPACED = "\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff"  # Thai, Japanese and Chinese put no spaces between words
_WORD = re.compile(f"([{_UNSPACED}]+)|[^\\W_{_UNSPACED}]+")
_ACCENT = re.compile("[\u0300-\u036f]")
_PLURALS = (("sses", "ss"), ("ies", "y"), ("ss", "ss"), ("us", "us"), ("news", "news"), ("s", ""))
_ENDINGS = (
    *(("ification", "if"), ("iption", "ib"), ("ction", "ct"), ("ssion", "ss"), ("ical", "ic"), ("bility", "bl")),
    *((ending, "") for ending in ("ization", "isation", "izing", "ising", "ized", "ised", "ize", "ise")),
    *((ending, "") for ending in ("ation", "ating", "ated", "ator", "ate", "ment")),
    *(("ied", "y"), ("ing", ""), ("eed", "eed"), ("ed", ""), ("er", ""), ("ly", "")),
)


def terms_in(text: str) -> list[str]:
    """`getForecasts`, `/forecast` and "forecasting" all give the same term."""
    text = _CAMEL_JOINT.sub(" ", text).casefold()
    if not text.isascii():
        text = unicodedata.normalize("NFC", _ACCENT.sub("", unicodedata.normalize("NFKD", text)))
    terms = []
    for found in _WORD.finditer(text):
        word = found[0]
        if found[1]:
            terms += [word[start : start + 2] for start in range(max(len(word) - 1, 1))]
        elif word not in _FILLERS and not (len(word) < 3 and word.isdigit()):
            terms.append(_stem(word[:MAX_WORD_CHARS]))
    return terms


def compounds_in(text: str) -> list[str]:
    """Each two neighbouring words as one term: a seller's "backup" is a request's "back up"."""
    return [_stem((first + second)[:MAX_WORD_CHARS]) for first, second in pairwise(re.findall("[a-z]+", text.lower()))]


@lru_cache(maxsize=20_000)
def _stem(word: str) -> str:
    """English only, and light: joining two words that differ costs more than missing a pair."""
    if len(word) <= 3 or not word.isalpha():
        return word
    word = _without(word, _PLURALS, keeping=3)
    stem = _without(word, _ENDINGS, keeping=4)
    if stem != word and stem[-1] == stem[-2] and stem[-1] not in "lsf":
        stem = stem[:-1]
    return stem[:-1] if len(stem) > 4 and stem[-1] in "ey" else stem


def _without(word: str, endings: tuple[tuple[str, str], ...], keeping: int) -> str:
    for ending, replacement in endings:
        if word.endswith(ending) and len(stem := word.removesuffix(ending) + replacement) >= keeping:
            return stem
    return word
