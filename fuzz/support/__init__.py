"""What the targets and their drivers share."""
