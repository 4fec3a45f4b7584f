"""What input costs past each limit of size or nesting, at the limit, and at a tenth of it."""

import tempfile
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from pairwarden_sandbox.process import running_sandbox
from tests.support.bounds import BOUNDS
from tests.support.entrances import CAP_BYTES, Command
from tests.support.rig import LiveRig

COLUMNS = (
    "Input",
    "Limit",
    "Refused in",
    "Past it",
    "At it",
    "At a tenth",
    "Smallest",
    "Time grows",
    "Memory grows",
    "",
)

REFUSAL_SECONDS = 1.0
GROWTH = 15  # ten times the input, and half as much again for noise
ROUNDS = 3
LONG_SECONDS = 1.5  # no further round starts after this
# The least differences in time and memory that stand out from noise. A command's start varies more than a running
# server does, and frees memory that a small input then uses unseen.
SERVER_NOISE, COMMAND_NOISE = (0.005, 2 * 10**6), (0.2, 5 * 10**6)


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_bytes: int

    def __str__(self):
        return f"{1000 * self.cpu_seconds:,.0f} ms, {self.peak_bytes / 10**6:.0f} MB"


@dataclass(frozen=True)
class Row:
    name: str
    limit: int
    least: Cost
    tenth: Cost
    whole: Cost
    past: Cost
    noise: tuple[float, int]

    def growth(self, measure, noise):
        """Of what the input adds to the cost of the smallest one."""
        least, tenth, whole = (getattr(cost, measure) for cost in (self.least, self.tenth, self.whole))
        return max(whole - least, 0) / max(tenth - least, noise)

    @property
    def growths(self):
        return self.growth("cpu_seconds", self.noise[0]), self.growth("peak_bytes", self.noise[1])

    @property
    def misses(self):
        targets = {
            "slow refusal": self.past.seconds <= REFUSAL_SECONDS,
            "large refusal": self.past.peak_bytes <= CAP_BYTES,
            "time": self.growths[0] <= GROWTH,
            "memory": self.growths[1] <= GROWTH,
        }
        return [name for name, is_met in targets.items() if not is_met]

    @property
    def met(self):
        return not self.misses

    def markdown(self):
        growths = (f"{growth:.0f}x" if growth >= 1 else "" for growth in self.growths)
        verdict = "met" if self.met else f"**missed:** {', '.join(self.misses)}"
        costs = (self.past, self.whole, self.tenth, self.least)
        cells = (self.name, f"{self.limit:,}", f"{1000 * self.past.seconds:,.0f} ms", *costs, *growths, verdict)
        return f"| {' | '.join(map(str, cells))} |"


def measure():
    with running_sandbox() as sandbox:
        for entrance, bounds in groupby(BOUNDS, lambda bound: bound.entrance):
            waiting = list(bounds)
            while waiting:
                with tempfile.TemporaryDirectory() as folder, entrance(LiveRig(Path(folder) / "home", sandbox)) as door:
                    yield from _while_fresh(door, waiting)


def _while_fresh(door, waiting):
    """Memory that a process has grown by is reused, and would hide what the next input needs."""
    while waiting:
        row = _row(door, waiting.pop(0))
        yield row
        if row.whole.peak_bytes > row.least.peak_bytes + SERVER_NOISE[1]:
            return


def _row(door, bound):
    is_command = isinstance(door, Command)
    if is_command:
        door.is_capped = False  # or input that needs more could not be measured
    least, tenth, whole = (
        _cost(door, bound.make(size), bound.within if size == bound.limit else "")
        for size in (1, max(bound.limit // 10, 1), bound.limit)
    )
    if is_command:
        door.is_capped = True
    past = _cost(door, bound.make(bound.limit + 1), bound.past)
    return Row(bound.name, bound.limit, least, tenth, whole, past, COMMAND_NOISE if is_command else SERVER_NOISE)


def _cost(door, given, expected):
    """The best time of the rounds, since a busy machine only adds to it, and the highest peak."""
    answers = [door.give(given)]
    while len(answers) < ROUNDS and sum(answer.seconds for answer in answers) < LONG_SECONDS:
        answers.append(door.give(given))
    assert all(expected in answer.text for answer in answers), answers[0].text[:1000]
    return Cost(
        min(answer.seconds for answer in answers),
        min(answer.cpu_seconds for answer in answers),
        max(answer.peak_bytes for answer in answers),
    )
