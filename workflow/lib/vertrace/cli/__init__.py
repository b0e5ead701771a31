"""The commands, the launcher of the workflow, and what surrounds its jobs."""

from vertrace.cli.commands import main

__all__ = ["main"]
