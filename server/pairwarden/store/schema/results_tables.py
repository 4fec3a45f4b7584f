"""Results that are kept as files."""
