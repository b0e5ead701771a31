"""The cost of a footprint of many cones, or of many masks, against their number.

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 ARROW_DEFAULT_MEMORY_POOL=system
.venv/bin/python tests/benchmarks/many_shapes.py cones|masks

Each is predicted, simulated and given a first look, with the address space capped at 2 GB. The
variables keep threads and Arrow from reserving much of that without using it.
"""

import logging
import resource
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import vertrace as vt


def seconds(kind, count):
    rng = np.random.default_rng(0)
    b = np.degrees(np.arcsin(rng.uniform(0.52, 1, count))) * rng.choice([-1, 1], count)
    circles = [{"l": rng.uniform(0, 360), "b": float(each), "radius": 0.1} for each in b]
    start, fit = time.perf_counter(), vt.Posterior.milky_way()
    if kind == "cones":
        field, section = vt.Footprint.cones(circles), {"cones": circles}
    else:
        field, section = (
            vt.Footprint.caps(b_min=30).masked(circles),
            {"b_min": 30, "masks": circles},
        )
    fraction = 20_000 / fit.predict(field)["total"][0]
    predicted = time.perf_counter()
    stars = fit.simulate(field, vt.Selection.from_bins([5, 20], [fraction]))
    config = {
        "preset": "milky_way",
        "footprint": section,
        "selection": {"source": "complete", "g_max": 20, "fraction": fraction},
        "catalogue": {"mask_known_objects": False},
        "inference": {"sampler": "laplace"},
    }
    simulated = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        vt.fit_catalogue(pd.DataFrame(stars.columns()), folder, config, threads=1)
    return np.array([predicted - start, time.perf_counter() - simulated])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    many, few = (seconds(sys.argv[1], count) for count in (10_000, 1000))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"Seconds to predict and to fit: {few.round(1)} for 1,000, {many.round(1)} for 10,000")
    print(f"Ratios: {(many / few).round(1)}. Memory: {memory:.2f} GB")
