"""A seller's patterns, matched by Rust's engine, which never backtracks.

A pattern's size is known before it is compiled, and a match's cost before it is tried. What the engine cannot do, or
the allowance cannot pay for, is loosened or left to the seller, so text that fits the pattern is never refused.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from pydantic_core import SchemaError, SchemaValidator, core_schema

from pairwarden.purchases.input_checks import dialect
from pairwarden.purchases.input_checks.allowance import Allowance

MAX_PATTERN_CHARS = 1000
MAX_STATES = 20_000

_STEPS_TO_COMPILE = 50
_STATES_IN_A_STEP = 10
_MOVES_IN_A_STEP = 500  # of one position in the pattern over one byte
_IGNORE_CASE = "(?i)"  # Python's sellers write it


@dataclass(frozen=True)
class _Rule:
    matcher: SchemaValidator
    positions: int
    must_match: bool


class Patterns:
    """For one check. Each pattern is compiled once, however many values it is asked about."""

    def __init__(self) -> None:
        self._allowance = Allowance()
        self._compiled: dict[str, list[_Rule]] = {}

    def refuses(self, pattern: str, text: str) -> bool:
        if pattern not in self._compiled:
            is_read = len(pattern) <= MAX_PATTERN_CHARS and self._allowance.take(2 * len(pattern))
            self._compiled[pattern] = list(self._rules(pattern)) if is_read else []
        length = len(text.encode(errors="replace"))
        return any(
            self._allowance.take(1 + rule.positions * length // _MOVES_IN_A_STEP)
            and rule.matcher.isinstance_python(text) != rule.must_match
            for rule in self._compiled[pattern]
        )

    def _rules(self, pattern: str) -> Iterator[_Rule]:
        flags = _IGNORE_CASE if pattern.startswith(_IGNORE_CASE) else ""
        for tokens, must_match in _conditions(dialect.tokens_of(pattern.removeprefix(flags))):
            # Loosening what must not match would refuse more.
            for version in (tokens, _loosened(tokens)) if must_match else (tokens,):
                with suppress(dialect.Unsupported, SchemaError):
                    yield self._compile(flags, version, must_match)
                    break

    def _compile(self, flags: str, tokens: list[str], must_match: bool) -> _Rule:
        least, most = 0, None
        match tokens:
            # A count over the whole text is a length, which costs nothing however large it is.
            case ["^", one, repeat, "$"] if dialect.is_character(one) and (lengths := dialect.counts(repeat)):
                tokens, (least, most) = ["^", one, "*", "$"], lengths
        source, states = "".join(map(dialect.rewritten, tokens)), dialect.size(tokens, dialect.states)
        # To ignore case, the engine visits every character of a set.
        if flags and any(wide in source for wide in (r"\p", r"\P", r"-\x{", "[^0-9")):
            raise dialect.Unsupported
        if states > MAX_STATES or not self._allowance.take(_STEPS_TO_COMPILE + states // _STATES_IN_A_STEP):
            raise dialect.Unsupported
        schema = core_schema.str_schema(
            pattern=flags + source, min_length=least, max_length=most, regex_engine="rust-regex"
        )
        return _Rule(SchemaValidator(schema), dialect.size(tokens, lambda _: 1), must_match)


def _conditions(tokens: list[str]) -> Iterator[tuple[list[str], bool]]:
    """The engine cannot look ahead. But `^(?!a)b`, as zod writes an email address, is `^b` and not `^a`."""
    depths, start = list(dialect.depths(tokens)), 1
    if tokens[:1] != ["^"] or ("|", 0) in zip(tokens, depths, strict=True) or depths[-1]:
        yield tokens, True
        return
    while tokens[start : start + 1] in (["(?="], ["(?!"]):
        end = depths.index(0, start) + 1
        if any(map(dialect.counts, tokens[end : end + 1])):
            break
        yield ["^", "(", *tokens[start + 1 : end]], tokens[start] == "(?="
        start = end
    yield ["^", *tokens[start:]], True


def _loosened(tokens: list[str]) -> list[str]:
    """With no counts and no look-arounds. It matches all that the pattern does."""
    kept, skipped_depth = [], None
    for token, depth in zip(tokens, dialect.depths(tokens), strict=True):
        if skipped_depth is not None:
            skipped_depth = skipped_depth if depth >= skipped_depth else None
        elif token in dialect.LOOKAROUNDS:
            kept += ["(", ")"]
            skipped_depth = depth
        elif token.startswith("{") and (repeat := dialect.counts(token)):
            kept.append("+" if repeat[0] else "*")
        else:
            kept.append(token)
    return kept
