"""The machine that every sandbox starts with. Importing this loads no server."""

MACHINE_ID = "mach_sandbox"
