"""Do bins bias a parameter? Take one Newton step from the inputs in many large mocks.

.venv/bin/python tests/benchmarks/bias.py [MOCKS]
"""

import sys

import numpy as np

from vertrace._util.threads import available_threads, process_map, single_threaded_blas
from vertrace.studies.calibration_3d import mock_likelihood
from vertrace.studies.galaxy import galaxy, truth


def step_in_sigmas(seed):
    method, inputs = mock_likelihood(1_000_000, seed).method, truth(galaxy())
    covariance = np.linalg.inv(method.information(inputs))
    return covariance @ method.value_and_gradient(inputs)[1] / np.sqrt(np.diag(covariance))


seeds = range(int(sys.argv[1]) if sys.argv[1:] else 24)
with single_threaded_blas():
    steps = np.array(process_map(step_in_sigmas, seeds, available_threads()))
for name, own in zip(galaxy().names, steps.T, strict=True):
    print(f"{name:22}{own.mean():+.2f} ± {own.std() / np.sqrt(len(own)):.2f} σ")
