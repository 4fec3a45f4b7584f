"""A server for each protocol other than the peaq market. Importing this loads none of them."""

from pairwarden_sandbox.services.connections import CONNECTIONS, HOST_JWK, HOST_THUMBPRINT
from pairwarden_sandbox.services.mounting import all_services, mount_services

__all__ = ["CONNECTIONS", "HOST_JWK", "HOST_THUMBPRINT", "all_services", "mount_services"]
