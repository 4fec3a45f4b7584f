"""The sandbox's services, as connections in a test's config.toml."""

from pairwarden.cli.sandbox import sandbox_settings


def add_connections(rig, *names, **overrides):
    offered = sandbox_settings(rig.url)["connections"]
    rig.configure(connections={name: offered[name] | overrides for name in names or offered})
