"""From a likelihood to a posterior.

log_posterior.py, coordinates.py   The log density that everything else here sees
mode.py, mode_checks.py            Its peak, and whether there is another
ensemble.py, proposal.py           emcee, for the paper's fits and for small models
nuts.py, valleys.py                The No-U-Turn sampler, for large models
laplace.py                         The Gaussian at the mode, for a first look
sampling.py                        The steps of a fit, in order
"""
