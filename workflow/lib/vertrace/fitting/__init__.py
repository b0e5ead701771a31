"""From a likelihood to a posterior. This is the part of a fit that knows of stars.

sampling.py                        The steps of a fit, in order
log_posterior.py, coordinates.py   The log density that `inference` sees
starts.py                          Where searches and chains begin, and the modes that they find
mode_checks.py, prior_checks.py    Is there another mode, do the bins move it, do the priors hold it
checkpoint.py                      A fit's state on disk
"""
