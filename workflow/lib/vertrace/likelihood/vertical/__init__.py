"""The likelihood of the paper's plane-parallel model, and the paper's own recipe for it."""
