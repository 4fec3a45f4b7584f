"""An agent's wallet: what it holds, what it has paid, and the owner's withdrawals."""
