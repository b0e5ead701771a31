"""The typed settings, each with its default."""
