"""Time one SF & σϖ evaluation of the paper's mock on one core, against the alternatives.

.venv/bin/python tests/benchmarks/likelihood.py [--mwtrace PATH_OF_A_COPY]
"""

import argparse
import sys
import timeit
import types
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import vertrace as vt
from support.data import BOTH, INPUT, MODEL, POLE, mock
from vertrace._util.threads import single_threaded_blas
from vertrace.mock import sample
from vertrace.model.model import Model
from vertrace.planning import loading


def seconds(cases):
    """The best of many rounds that take the cases in turn, as a shared machine's speed drifts."""
    best = dict.fromkeys(cases, np.inf)
    for _ in range(20):
        for name, (function, calls, rows) in cases.items():
            best[name] = min(best[name], timeit.timeit(function, number=calls) / calls / rows)
    return best


def case(stars, selection=POLE, rows=1, calls=20, model=MODEL, **options):
    like = vt.Likelihood(model, stars, BOTH, selection, threads=1, **options)
    theta = INPUT * np.random.default_rng(1).normal(1, 0.003, (rows, len(INPUT)))
    return partial(like, theta), calls, rows


def mwtrace_per_star(folder, stars):
    """Its sum over stars alone, which flatters it: its expected count is not timed."""
    sys.path[:0] = [str(folder / "models"), str(folder / "utilities")]
    sys.modules["sf_utils"] = types.ModuleType("sf_utils")  # it needs an unpublished package
    import disk_halo_mstogap as theirs

    shared = {"alpha1": INPUT[9], "alpha2": INPUT[10], "Mto": 3.1, "Mms": 8, "Mms1": 9, "Mms2": 7}
    components = zip(INPUT[:9].reshape(3, 3), (-0.6, -0.77, -0.64), strict=True)
    setup = {
        "ncomponents": 3,
        "fixed_pars": [
            {"w": w, "hz": shape, "fD": 1 - giants, "alpha3": slope, **shared}
            for (w, shape, giants), slope in components
        ],
        "free_pars": {0: [], 1: [], 2: [], "shd": []},
        "functions": {},
        "lat_min": np.radians(80),
        "Mmax": 12,
        "R0": 8.27,
        "smax": np.inf,
        "halomodel_nu_norm": theirs.halomodel_dist_trunc(np.inf, 80),
        "models": [theirs.log_expmodel_perr_grad] * 2 + [theirs.log_halomodel_perr_grad],
    }
    error = stars.parallax_error
    columns = np.vstack([stars.parallax, error, stars.sin_b, 0 * error, stars.g, np.log(error)])
    # Its densities are per radian of longitude in one cap.
    return lambda: (
        theirs.logmodel_perr_grad(columns, [], fid_pars=setup, degree=11) - np.log(4 * np.pi)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mwtrace", type=Path, help="a copy of github.com/aeverall/mwtrace")
    folder = parser.parse_args().mwtrace
    exact, stars = mock()
    like = vt.Likelihood(MODEL, stars, BOTH, POLE, threads=1)
    configured = Model.from_config(loading.defaults().model)
    cases = {"our Gauss-Hermite, 11 nodes": case(stars, calls=1, integrator="gauss_hermite")}
    if folder:
        theirs = mwtrace_per_star(folder, stars)
        cases = {"mwtrace, 11 nodes": (theirs, 1, 1)} | cases
        off = theirs() - like.per_star(INPUT)
        print(f"mwtrace is off by up to {abs(off).max():.3f} a star, and {off.sum():.0f} in ln L")
    cases |= {
        "fast, one at a time": case(stars),
        "fast, 22 walkers at once": case(stars, rows=22),
        "fast, 22 at once, model from a config": case(stars, rows=22, model=configured),
        "fast, 22 at once, without compression": case(stars, rows=22, calls=1, compress=False),
    }
    times = seconds(cases)
    print(
        f"{len(stars):,} stars; the fast path is off by {like.method.error_at(INPUT):.1e} in ln L"
    )
    baseline = next(iter(times.values()))
    for name, value in times.items():
        print(f"{name:<44}{1e3 * value:10.3f} ms{baseline / value:10,.0f} ×")
    everything = sample.draw(MODEL, INPUT, BOTH, np.random.default_rng(1))
    cases = {
        f"exact distances, {size:,} stars": case(everything[:size], None, rows=22)
        for size in (10_000, len(exact), len(everything))
    }
    for name, value in seconds(cases).items():
        print(f"{name:<44}{1e3 * value:10.3f} ms")


if __name__ == "__main__":
    with single_threaded_blas():
        main()
