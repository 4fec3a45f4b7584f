"""A command imports only what it needs. Run inside pytest it finds everything imported, which hides what it forgot."""

from tests.commands import inventory


def test_every_command_has_a_test_that_runs_it_as_a_process():
    assert inventory.existing() == inventory.tested(), "add a test to tests/commands, marked with @runs"
