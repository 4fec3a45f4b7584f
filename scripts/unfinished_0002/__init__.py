"""The generator of tests/fixtures/unfinished-0002."""
