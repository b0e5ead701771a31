"""Searches and samplers. Each takes a log density, and knows nothing of stars.

density.py                 What a log density gives
sampler.py                 What a sampler takes, and gives back
mode.py                    The peak
ensemble.py, proposal.py   emcee, for the paper's fits and for small models
nuts.py, transport.py      The No-U-Turn sampler, for large models
laplace.py                 The Gaussian at the mode, for a first look
diagnostics.py             Whether a chain has converged
evidence.py                The density's integral
"""
