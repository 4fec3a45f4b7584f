import pytest

pytest.importorskip("solders", reason="needs the `solana` extra")
