"""Everything that outlives a process: schema, migrations, leases, sealed secrets and the audit log."""
