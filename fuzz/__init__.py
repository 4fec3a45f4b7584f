"""Fuzz targets for the parsers that we wrote. Each module beside this one is a target, and has:

    check(data)   takes bytes, and raises if a property does not hold for them
    SEEDS         inputs to start from, as bytes or text
    WORDS         pieces worth inserting, as bytes or text (optional)
    MAX_BYTES     the longest input to try (optional)

`python -m fuzz` drives `check` with atheris. `tests/fuzzing` drives it in CI, without.
"""
