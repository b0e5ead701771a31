"""The forward model: from a Galaxy to the number of stars expected in each bin.

In the symbols of docs/likelihood.md, the count in the cell c of the sky, the bin g of G and the
bin p of parallax is

    λ[c, g, p] = S[c, g] Σ_j R[p, j] Σ_{k, a} Φ[j, g, a, k] N[j, a, k, c].

j is a shell of distance, k a component, a a level of extinction, and S the selection.

    grid.py        N: the stars in each shell and cell, behind each extinction
    magnitude.py   Φ: the share of them in each bin of G
    shells.py      C: the sum of Φ N over k and a
    parallax.py    R: the chance that a star of a shell is measured in each bin of parallax
    counts.py      λ, and its sum transposed, which gives the gradient
    loops.py       The compiled loops of those two
    chain_rule.py  From derivatives by ν and φ to those by the parameters
"""
