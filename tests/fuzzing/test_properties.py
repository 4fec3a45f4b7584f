"""The fuzzers' properties, on their seeds and on the same variations of them each time."""

from random import Random

import pytest

from fuzz.support.targets import NAMES, Target

VARIATIONS = 250


@pytest.mark.parametrize("name", NAMES)
def test_the_properties_hold(name):
    target, chance = Target.load(name), Random(name)
    inputs = list(target.seeds)
    for data in chance.choices(target.seeds, k=VARIATIONS):
        for _ in range(chance.randint(1, 3)):
            data = target.mutate(data, chance)
        inputs.append(data)
    for data in inputs:
        try:
            target.check(data)
        except Exception as error:
            error.add_note(f"The input was {data!r}")
            raise
