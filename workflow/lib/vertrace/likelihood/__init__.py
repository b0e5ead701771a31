"""The likelihood, which is a product of factors. docs/likelihood.md writes them out.

Its first factor is the Poisson likelihood of the stars, by one of three methods:

    binned.py    Counts in bins, from the forward model. The default in three dimensions
    per_star.py  Quadrature along each star's line of sight
    vertical/    The paper's plane-parallel model, in which each star can be moved to the pole

Any further factor, such as that of `conditional.py`, can join any of them in `product.py`.
"""
