"""The Solana wallet in the owner's commands: import, rotation, export, backup, `init` and `doctor`."""

import json

import pytest
from solders.keypair import Keypair

from tests.support.desk import PASSPHRASE, Desk
from tests.support.terminal import in_terminal

KEYPAIR = Keypair.from_seed(b"s" * 32)
ADDRESS = str(KEYPAIR.pubkey())


def wallets(desk):
    return {key["address"]: key["in_use"] for key in desk.keys()["keys"] if key["purpose"] == "solana"}


@pytest.mark.slow
def test_a_keygen_file_goes_in_sealed_and_comes_back_from_a_backup_after_rotation(tmp_path):
    desk, new = Desk(tmp_path / "user"), Desk(tmp_path / "new")
    (desk.user / "id.json").write_text(KEYPAIR.to_json())
    assert "keys import solana" in desk.run("keys", "import", "wallet", "--file", "id.json", status=1)
    assert ADDRESS in desk.run("keys", "import", "solana", "--file", "id.json")
    assert f"wallet withdraw all --from {ADDRESS}" in " ".join(desk.run("keys", "rotate", "solana", "--yes").split())
    desk.run("keys", "backup", tmp_path / "backup", typed=PASSPHRASE)
    for secret in (KEYPAIR.secret(), KEYPAIR.secret().hex().encode(), str(KEYPAIR).encode()):
        assert secret not in desk.state_bytes() + (tmp_path / "backup").read_bytes()

    new.run("keys", "restore", tmp_path / "backup", typed=PASSPHRASE)

    assert (restored := wallets(new)) == wallets(desk) and sorted(restored.values()) == [False, True]
    assert "not encrypted" in new.run("keys", "export", ADDRESS, "out.json", "--yes")
    assert Keypair.from_json((new.user / "out.json").read_text()) == KEYPAIR
    assert (new.user / "out.json").stat().st_mode & 0o077 == 0


def test_init_offers_solana_and_doctor_reads_the_wallet(live):
    live.configure(chains={name: {"rpc_url": f"{live.url}/rpc"} for name in ("base", "peaq")})
    flags = ("--url", live.url, "--per-transaction", "5", "--daily", "10", "--monthly", "50", "--approval-above", "2")
    assert str(KEYPAIR) not in live.owner("keys", "import", "solana", input=str(KEYPAIR)).stdout

    screen = in_terminal(live, "init", *flags, typed=f"y\n{live.url}/solana\n" + "\n" * 5)

    assert screen.returncode == 0 and f"to the Solana wallet {ADDRESS}" in screen.prose, screen.text
    live.control.set_solana_balance(ADDRESS, "7.5")
    checks = json.loads(live.owner("doctor", "--json", check=False).stdout)["checks"]
    assert [each["message"] for each in checks if each["check"] == "solana"] == ["7.5 USDC, 0.1 SOL on solana-devnet"]
