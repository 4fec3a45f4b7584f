"""Leaves withdrawals at each point. A pending one blocks its wallet, so each belongs to an agent of its own."""

import io
from contextlib import suppress

from pairwarden_sandbox import MACHINE_ID
from pairwarden_sandbox.solana import PAYEE
from scripts.unfinished_0002.crashing_home import EVM_SEND, SOLANA_SEND, after, before

SAVINGS = {"evm": "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23", "solana": PAYEE}
SEND = {"evm": EVM_SEND, "solana": SOLANA_SEND}


class Hangup(Exception):
    pass


class ClosedTerminal(io.BytesIO):
    """The command dies as it shows the outcome."""

    def write(self, data):
        if data:
            raise Hangup
        return super().write(data)


class Withdrawals:
    def __init__(self, home):
        self.home, self.control, self.cases = home, home.control, {}

    def leave_sent_ones(self):
        for chain in SAVINGS:
            self._withdraw(chain, "done", "done", reported=True)
            self._withdraw(chain, "unreported", "done", stdout=ClosedTerminal())
            self._withdraw(chain, "mined-unheard", "pending", after(*SEND[chain]))
        for name, options in (("failed", {"reported": True}), ("failed-unreported", {"stdout": ClosedTerminal()})):
            self.control.tune_solana(fail_next=1)
            self._withdraw("solana", name, "failed", **options)
            self._revert_on_evm(name, **options)

    def leave_unsent_ones(self):
        self.control.set_mining(False)
        self.control.tune_solana(drop_next=1)  # Solana has no pool: a node takes the transaction, and may drop it
        for chain in SAVINGS:
            self._withdraw(chain, "pooled", "pending", after(*SEND[chain]))
            self._withdraw(chain, "unsent", "pending", before(*SEND[chain]))

    def checked(self):
        stored = self.home.rows("SELECT agent, state, reported FROM withdrawals")
        assert sorted(stored) == sorted((name, each["state"], each["reported"]) for name, each in self.cases.items())
        return self.cases

    def _revert_on_evm(self, name, reported=False, stdout=None):
        """The wallet is emptied between signing and mining."""
        agent = self._withdraw("evm", name, "failed", before(*EVM_SEND), reported=reported)
        [pending] = self.home.json("wallet", "--agent", agent)["withdrawals"]
        self.control.set_balance(pending["payer"], "0")
        with suppress(Hangup):
            self.home.command(*self.cases[agent]["command"], status=None, stdout=stdout)
        self.control.set_balance(pending["payer"], "100")

    def _withdraw(self, chain, name, state, *faults, reported=False, stdout=None):
        agent, amount = f"{chain}-{name}", str(11 + len(self.cases))  # the amount tells its payment from the others
        self.home.command("agents", "add", agent, "--machine", MACHINE_ID)
        command = ["wallet", "withdraw", amount, "--to", SAVINGS[chain], "--agent", agent, "--yes", "--json"]
        with self.home.faults(*faults), suppress(Hangup):
            self.home.command(*command, status=None, stdout=stdout)
        self.cases[agent] = {"state": state, "reported": reported, "amount": amount, "command": command}
        return agent
