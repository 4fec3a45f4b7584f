"""The words that people use for a need, and the words that sellers use for it. English only."""

from collections import defaultdict
from functools import cache
from importlib.resources import files

from pairwarden.discovery.words import terms_in


def related_to(term: str) -> frozenset[str]:
    return _table().get(term, frozenset())


@cache
def _table() -> dict[str, frozenset[str]]:
    related: dict[str, set[str]] = defaultdict(set)
    for line in files("pairwarden.discovery").joinpath("related_words.txt").read_text(encoding="utf-8").splitlines():
        asked, arrow, meant = line.partition("#")[0].partition(">")
        for term in terms_in(asked):
            related[term].update(terms_in(meant if arrow else asked))
    return {term: frozenset(others - {term}) for term, others in related.items()}
