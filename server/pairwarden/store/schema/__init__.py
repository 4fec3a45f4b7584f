"""The tables. A change to one needs a migration in `migrations/versions` and a new `FORMAT`."""

from pairwarden.store.schema import devices_tables, results_tables
from pairwarden.store.schema.approvals_tables import approvals
from pairwarden.store.schema.audit_tables import audit
from pairwarden.store.schema.columns import AnyText, Json, metadata
from pairwarden.store.schema.installation_tables import agents, credentials, facts, handles, keys, leases, pairings
from pairwarden.store.schema.ledger_tables import ledger
from pairwarden.store.schema.payments_tables import payments
from pairwarden.store.schema.purchases_tables import open_requests, purchase_names, purchases

FORMAT = "0007"

__all__ = [
    "FORMAT",
    "AnyText",
    "Json",
    "agents",
    "approvals",
    "audit",
    "credentials",
    "devices_tables",
    "facts",
    "handles",
    "keys",
    "leases",
    "ledger",
    "metadata",
    "open_requests",
    "pairings",
    "payments",
    "purchase_names",
    "purchases",
    "results_tables",
]
