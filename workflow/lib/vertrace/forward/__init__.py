"""The forward model: from a Galaxy to the number of stars expected in each bin.

In the symbols of docs/likelihood.md, the count in the cell c of the sky, the bin g of G, the bin q
of colour and the bin p of parallax is

    λ[c, g, q, p] = S[c, g] Σ_j R[p, j] Σ_{k, a} Φ[j, g, a, k, q] N[j, a, k, c].

j is a shell of distance, k a component, a a level of extinction, and S the selection.

    grid.py        N: the stars in each shell and cell, behind each extinction
    magnitude.py   Φ: the share of them in each bin of G
    colour.py      Φ again, divided between bins of colour
    shells.py      C: the sum of Φ N over k and a
    parallax.py    R: the chance that a star of a shell is measured in each bin of parallax
    counts.py      λ where there are stars, and its sum transposed, which gives the gradient
    tables.py      λ everywhere, summed over the sky or over all else
    loops.py       The compiled loops of R and λ, as colour_loops.py has those of colour
    chain_rule.py  From derivatives by ν and φ to those by the parameters
"""
