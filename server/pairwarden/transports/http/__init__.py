"""Pairwarden as a service: many agents over Streamable HTTP, on any number of replicas."""
