"""`pairwarden demo`: a scripted MCP client, a real server, and play money."""


def demo() -> None:
    """Watch a first purchase and a refusal, with play money. Your own settings and keys are not touched."""
    from pairwarden.cli.demo.scenes import first_purchase
    from pairwarden.cli.demo.stage import perform

    perform([first_purchase])
