"""The simulation's rules on PostgreSQL, with three agents that buy at once under one `overall_daily`."""

from contextlib import closing

import pytest

from tests.simulation import auditor
from tests.simulation.world import simulate
from tests.support.postgres import running_postgres

pytestmark = pytest.mark.slow

QUICK_RUN = range(30)


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    with running_postgres() as postgres:
        from tests.simulation.fleet_stage import FleetStage  # which needs the postgres extra

        with closing(FleetStage(tmp_path_factory.mktemp("fleet"), postgres)) as stage:
            yield stage


def test_every_rule_holds(stage):
    reports = [simulate(stage, seed) for seed in QUICK_RUN]

    assert {report.seed: report.violations for report in reports if report.violations} == {}
    assert any("AGENT_DAILY_LIMIT_EXCEEDED" in report.covered["last answers"] for report in reports)


def test_agents_that_are_not_told_of_the_overall_limit_pass_it(stage, monkeypatch):
    set_scene = stage.set_scene
    monkeypatch.setattr(stage, "set_scene", lambda schedule, _: set_scene(schedule, {}))

    assert any(auditor.PAST_A_LIMIT in simulate(stage, seed).violations for seed in range(100, 160))
