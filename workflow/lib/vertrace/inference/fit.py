"""`fit` was released under this path, so it stays importable from here."""

from vertrace.pipeline import fit

__all__ = ["fit"]
