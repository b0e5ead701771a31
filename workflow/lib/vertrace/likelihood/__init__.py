"""The Poisson likelihood, and three ways to compute it. docs/likelihood.md writes them out.

binned.py    Counts in bins, from the forward model. The default in three dimensions
per_star.py  Quadrature along each star's line of sight
vertical/    The paper's plane-parallel model, in which each star can be moved to the pole
"""
