"""The steps from format 0003 to 0004."""
