"""`pairwarden demo`, as a newcomer runs it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from pairwarden.cli.demo.stage import perform
from pairwarden.errors import PairwardenError
from pairwarden.settings.nodes import has_solana_extra

pytestmark = pytest.mark.slow

README = Path(__file__).parents[2] / "README.md"


def without_ids(text):
    return re.sub(r"[0-9a-f]{10,}", "ID", text)


def test_it_buys_in_three_calls_is_refused_and_touches_nothing_of_the_users(tmp_path):
    env = {"HOME": str(tmp_path), "TMPDIR": str(tmp_path), "PAIRWARDEN_DAILY_LIMIT": "0"}
    command = [sys.executable, "-m", "pairwarden", "demo"]
    done = subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    lines = done.stdout.splitlines()
    third = next(number for number, line in enumerate(lines) if line.startswith(" 3 place_order"))
    assert "Paid 4 USDC by x402" in lines[third + 1]
    assert "estimated at 0.001 USDC" in lines[third + 3] and "Paid 0.007 USDC" in lines[third + 4]
    assert "AGENT_SPEND_LIMIT_EXCEEDED  charged: no" in done.stdout
    assert len(lines) <= 24 and max(map(len, lines)) < 100
    assert without_ids(done.stdout) in without_ids(README.read_text(encoding="utf-8"))
    assert list(tmp_path.iterdir()) == []


def test_with_all_one_budget_runs_out_across_the_protocols(tmp_path):
    command = [sys.executable, "-m", "pairwarden", "demo", "--all"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert all(
        f"over {name}" in done.stdout for name in ("AgentDoor", "x402", "agents-chain", "Agent Auth", "AgentPMT")
    )
    assert ("over x402 on Solana" in done.stdout) == has_solana_extra()
    assert done.stdout.count("AGENT_DAILY_LIMIT_EXCEEDED  charged: no") == 2
    assert done.stdout.endswith("Spent 9.107 of 10 USD today; 0.893 is left.\n")


def test_an_unexpected_answer_stops_it():
    async def search_before_pairing(stage):
        await stage.ok("search_market", "", service_type="data.location")

    with pytest.raises(PairwardenError, match=r"expected search_market to succeed.*AGENT_PAIRING_REQUIRED"):
        perform([search_before_pairing])
