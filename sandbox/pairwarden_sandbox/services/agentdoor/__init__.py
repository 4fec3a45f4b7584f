"""AgentDoor, whose Node and Python servers speak two dialects under the same names."""

from pairwarden_sandbox.services.agentdoor import node, python

dialects = (node.service, python.service)
