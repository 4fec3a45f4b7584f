"""The audit log and the database."""

import json
from pathlib import Path

from tests.commands.history import HELD, SPENT
from tests.commands.inventory import runs
from tests.support.fleet import use_postgres


@runs("audit list")
def test_the_log_is_put_in_words(owner, known):
    listed = owner.run("audit", "--limit", "500")
    assert "Signed the x402 payment" in listed
    assert all(each in listed for each in (known.old_order, known.approval, known.unsent_withdrawal))


@runs("audit export", "audit verify")
def test_the_export_ends_in_the_head_that_is_verified(owner):
    entries = [json.loads(line) for line in owner.run("audit", "export").splitlines()]
    verdict = owner.run("audit", "verify")
    assert f"The chain holds: {len(entries)} entries" in verdict and entries[-1]["hash"] in verdict


@runs("database archive")
def test_old_records_go_into_files(owner, known):
    entries, folder = owner.in_process.json("audit", "verify")["entries"], str(owner.folder / "archives")

    archived = owner.json("database", "archive", folder, "--keep-days", "1", "--yes")

    assert archived["orders"] == 1 and archived["audit_entries"] > 0
    assert [Path(file).stat().st_size > 0 for file in archived["files"]] == [True, True]
    assert owner.in_process.json("audit", "verify")["entries"] < entries
    assert owner.in_process.json("audit", "verify", "--archives", folder)["entries"] >= entries


@runs("database move", "status", "orders save")
def test_records_and_result_files_move_to_postgresql(owner, known, postgres):
    use_postgres(owner, postgres.new_database())

    assert "Every row was copied and compared" in owner.run("database", "move", "--yes")

    status = owner.json("status")
    assert [(budget["spent"], budget["held"]) for budget in status["budgets"]] == [(SPENT, HELD)]
    owner.run("orders", "save", known.picture, "--output", "picture")
    assert (owner.folder / "picture").read_bytes() == known.picture_bytes
