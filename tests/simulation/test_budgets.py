"""Each rule of `budgets` can fail: it does, once the product is not told of the limit."""

import pytest

from tests.simulation import budgets
from tests.simulation.stage import Stage, open_stage
from tests.simulation.world import simulate

pytestmark = pytest.mark.slow


def test_limits_that_the_product_does_not_know_are_passed(monkeypatch):
    reset = Stage.reset

    def reset_and_withhold(stage, schedule, seed):
        installation = reset(stage, schedule, seed)
        stage.config["limits"] = {
            key: value for key, value in stage.config["limits"].items() if key not in stage.budgets
        }
        stage.configure()
        return installation

    monkeypatch.setattr(Stage, "reset", reset_and_withhold)
    monkeypatch.setattr(budgets, "SHARE_OF_SCHEDULES", 1)
    unbroken = set(budgets.RULES)
    with open_stage() as stage:
        for seed in range(200):
            if not (unbroken := unbroken - set(simulate(stage, seed).violations)):
                return
    pytest.fail(f"no schedule broke the rules that {unbroken}")
