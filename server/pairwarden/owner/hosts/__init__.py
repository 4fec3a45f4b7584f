"""Our entry in the settings of an MCP host: find it, read it, write it and remove it."""

from pairwarden.owner.hosts.catalogue import HOSTS, Host, System, find_host
from pairwarden.owner.hosts.entries import (
    Entry,
    Outcome,
    entry_name,
    install_entry,
    read_entry,
    uninstall_entry,
)

__all__ = [
    "HOSTS",
    "Entry",
    "Host",
    "Outcome",
    "System",
    "entry_name",
    "find_host",
    "install_entry",
    "read_entry",
    "uninstall_entry",
]
