"""The owner's settings: config.toml in the home folder, with the environment on top."""
