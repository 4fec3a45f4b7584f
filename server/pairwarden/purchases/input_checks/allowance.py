"""The work that one check may do. It is counted, not timed, so that a busy machine gives the same answer."""

import difflib
from collections.abc import Collection

MAX_STEPS = 50_000  # a step is about the work of checking one value against one rule
MAX_TYPO_STEPS = 10_000

_COMPARISONS_IN_A_STEP = 20


class Allowance:
    def __init__(self, steps: int = MAX_STEPS) -> None:
        self._left = steps

    def take(self, steps: int) -> bool:
        """Work that does not fit takes nothing, so that one expensive rule leaves the others their turn."""
        if steps > self._left:
            return False
        self._left -= steps
        return True

    def spend(self, steps: int) -> None:
        """For work whose size is known only once it is done."""
        self._left -= steps


class Typos:
    """With an allowance of its own: a guess at what was meant must not crowd out the seller's rules."""

    def __init__(self) -> None:
        self._allowance = Allowance(MAX_TYPO_STEPS)

    def nearest(self, name: str, others: Collection[str], cutoff: float) -> str | None:
        if not others or not self._allowance.take(len(others)):
            return None
        alike = [other for other in others if len(name) <= 2 * len(other) <= 4 * len(name)]
        if not self._allowance.take(len(name) * sum(map(len, alike)) // _COMPARISONS_IN_A_STEP):
            return None
        return next(iter(difflib.get_close_matches(name, alike, n=1, cutoff=cutoff)), None)
