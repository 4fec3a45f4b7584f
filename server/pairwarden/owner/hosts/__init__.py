"""Our entry in the settings of an MCP host: find it, read it, write it and remove it."""

from pairwarden.owner.hosts.catalogue import HOSTS, Host, find_host
from pairwarden.owner.hosts.config_file import Outcome
from pairwarden.owner.hosts.entries import (
    Entry,
    Installed,
    entry_name,
    install_entry,
    is_trusted,
    read_entry,
    uninstall_entry,
)
from pairwarden.owner.hosts.system import System

__all__ = [
    "HOSTS",
    "Entry",
    "Host",
    "Installed",
    "Outcome",
    "System",
    "entry_name",
    "find_host",
    "install_entry",
    "is_trusted",
    "read_entry",
    "uninstall_entry",
]
