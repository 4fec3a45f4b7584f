"""AgentPMT's external API. Where it publishes no shape for a reply, the names are our own."""

from pairwarden_sandbox.services.agentpmt import credits, jobs, tools, workflows
from pairwarden_sandbox.services.agentpmt.envelope import service

__all__ = ["credits", "jobs", "service", "tools", "workflows"]
