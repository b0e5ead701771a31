"""`Posterior` was released under this path, so it stays importable from here."""

from vertrace.results.posterior import Posterior

__all__ = ["Posterior"]
