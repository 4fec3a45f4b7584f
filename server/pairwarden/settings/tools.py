"""The `[tools]` table: how the tools are shown to an MCP host."""

from pydantic import Field

from pairwarden.settings.table import Table


class Tools(Table):
    objects_as_text: bool = Field(
        False,
        description="Ask for input and arguments as JSON in a string. Turn this on if the host rejects the tools' "
        "schemas, or sends those objects empty. Restart the host afterwards.",
    )
