"""Ranks listings by how well they fit a request: BM25 over weighted fields, with everyday words and typing slips.

Each source has its own index, so that one can change without the others being built again. A word's rarity is
counted over them all, so scores compare across sources.
"""

import difflib
import heapq
import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Generic, NamedTuple, TypeVar

from pairwarden.discovery.related_words import related_to
from pairwarden.discovery.words import compounds_in, terms_in

MAX_QUERY_TERMS = 32
MAX_FIELD_CHARS = 1000
TITLE_WEIGHT, DETAIL_WEIGHT = 1.3, 0.5  # a description's word counts 1
RELATED_WEIGHT, SLIP_WEIGHT, VAGUE_WEIGHT = 0.7, 0.7, 0.5
FURTHER_READING_WEIGHT = 0.3
SATURATION, LENGTH_PENALTY, USUAL_LENGTH = 1.0, 0.4, 25.0
MAX_SLIP_CANDIDATES = 200

# Rare in a catalogue, so they would count for much, and yet any request may have them.
_VAGUE = frozenset(
    terms_in("make take send read find look check turn put use help show run")
    + terms_in("new good best right thing way now today data other another")
)

T = TypeVar("T")


class Texts(NamedTuple):
    title: str
    description: str
    details: str  # tags, the seller's name and the names of arguments


class Postings(NamedTuple):
    """The items that have a term. As arrays, they take a tenth of the room."""

    positions: "array[int]"
    weights: "array[float]"


class Index(Generic[T]):
    def __init__(self) -> None:
        self.items: list[T] = []
        self.postings: dict[str, Postings] = {}
        self._by_start: dict[str, list[str]] = defaultdict(list)

    def add(self, item: T, texts: Texts) -> None:
        """A word counts once in each field, so that a seller gains nothing by repeating it."""
        weights: dict[str, float] = defaultdict(float)
        for text, weight in zip(texts, (TITLE_WEIGHT, 1.0, DETAIL_WEIGHT), strict=True):
            for term in set(terms_in(text[:MAX_FIELD_CHARS])):
                weights[term] += weight
        damping = SATURATION * (1 - LENGTH_PENALTY + LENGTH_PENALTY * sum(weights.values()) / USUAL_LENGTH)
        for term, weight in weights.items():
            if term not in self.postings:
                self.postings[term] = Postings(array("I"), array("f"))
                self._by_start[term[:2]].append(term)
            self.postings[term].positions.append(len(self.items))
            self.postings[term].weights.append(weight / (weight + damping))
        self.items.append(item)

    def spelled_like(self, term: str) -> list[str]:
        near = [other for other in self._by_start.get(term[:2], ()) if abs(len(other) - len(term)) <= 2]
        return difflib.get_close_matches(term, near[:MAX_SLIP_CANDIDATES], n=2, cutoff=0.82)


def best_fits(query: str, indexes: Sequence[Index[T]], most: int) -> list[tuple[float, T]]:
    """Up to `most` items from each index with their scores, best first."""
    total = sum(len(index.items) for index in indexes)

    def rarity(term: str) -> float:
        having = sum(len(index.postings[term].positions) for index in indexes if term in index.postings)
        return math.log(1 + (total - having + 0.5) / (having + 0.5))

    compounds = [word for word in compounds_in(query) if related_to(word) or _is_listed(word, indexes)]
    query_terms = [
        {term: weight * rarity(term) for term, weight in _readings(word, indexes).items()}
        for word in list(dict.fromkeys(terms_in(query) + compounds))[:MAX_QUERY_TERMS]
    ]
    found = [
        (score, index.items[position])
        for index in indexes
        for position, score in heapq.nlargest(most, _scores(index, query_terms).items(), key=itemgetter(1))
    ]
    return sorted(found, key=itemgetter(0), reverse=True)


def _readings(word: str, indexes: Sequence[Index[T]]) -> dict[str, float]:
    """The terms that can stand for one word of the request, each with how far it counts."""
    readings = dict.fromkeys(related_to(word), RELATED_WEIGHT)
    if not readings and len(word) >= 5 and not _is_listed(word, indexes):
        readings = {term: SLIP_WEIGHT for index in indexes for term in index.spelled_like(word)}
    readings[word] = 1.0
    return {term: weight * VAGUE_WEIGHT for term, weight in readings.items()} if word in _VAGUE else readings


def _is_listed(term: str, indexes: Sequence[Index[T]]) -> bool:
    return any(term in index.postings for index in indexes)


def _scores(index: Index[T], query_terms: Iterable[dict[str, float]]) -> dict[int, float]:
    """A word of the request adds its best reading and little of the rest: three synonyms are not three words."""
    scores: dict[int, float] = {}
    for readings in query_terms:
        best: dict[int, float] = {}
        for term, worth in readings.items():
            for position, weight in zip(*index.postings.get(term, ()), strict=True):
                score = worth * weight
                gain = FURTHER_READING_WEIGHT * score
                if (lead := score - best.get(position, 0.0)) > 0:
                    best[position] = score
                    gain += (1 - FURTHER_READING_WEIGHT) * lead
                scores[position] = scores.get(position, 0.0) + gain
    return scores
