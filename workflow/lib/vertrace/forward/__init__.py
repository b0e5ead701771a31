"""The forward model: from a Galaxy to what Gaia would measure of it.

In the symbols of docs/likelihood.md, the count in the cell c of the sky, the bin g of G, the bin q
of colour and the bin p of parallax is

    λ[c, g, q, p] = S[g, c] Σ_j R[p, j] Σ_{a, k} Φ[g, q, a, k, j] N[c, a, k, j].

j is a shell of distance, k a component, a a level of extinction, and S the selection.

    resolution.py  The sizes of cells, shells, bins and levels
    grid.py        N, `stars`: those in each cell and shell, behind each extinction
    observables/   Φ, `fractions`: how they fall into bins of G and colour. R, `response`: the
                   probability that a star of a shell is measured in each bin of parallax
    shells.py      C: the sum of Φ N over a and k
    counts.py      λ where a sample has stars, and its sum transposed, which gives the gradient
    tables.py      λ everywhere, summed for the checks of a fit
    field.py       λ in a user's own bins, for a prediction. further_axes.py adds bins of motion
    many_fields.py The same for many fields at once
    pixels.py      λ in HEALPix pixels, for maps of counts
    kernels.py     All compiled code
    chain_rule.py  From derivatives by ν, φ and the traits to those by the parameters
"""
