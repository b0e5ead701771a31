"""The Poisson likelihood. docs/concepts.md defines it, and docs/likelihood.md its routes."""
