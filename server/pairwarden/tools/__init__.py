"""The MCP face: arguments in, one call down, result out. Nothing heavy is imported from here."""
