"""How often `vertrace check` warns of samples that were not cut, and finds those that were.

PYTHONPATH=tests .venv/bin/python tests/benchmarks/false_alarms.py [REAL_FILE ...]

A real file, which must be uncut, is tested for edges in random subsamples.
"""

import logging
import sys
from collections import Counter

import numpy as np

import vertrace as vt
from support.data import MODEL, NORTH, OTHER, POLE, scaled
from support.gaia import with_columns_to_cut_on
from vertrace.catalogue.columns import GAIA
from vertrace.catalogue.query_guards import hidden_cuts
from vertrace.config.sections import CatalogueSettings
from vertrace.io.readers.rows import read_rows
from vertrace.pipeline import check_catalogue

FRACTIONS, MOCKS_EACH = (0.0005, 0.0015, 0.005, 0.02, 0.1), 40
CUTS = (
    "bp_rp < 2",
    "ruwe < 1.1",
    "parallax < 5",
    "parallax_error < 0.5",
    "pmra**2 + pmdec**2 < 400",
)


def edges(rows):
    return hidden_cuts(rows, CatalogueSettings(), POLE)


def mocks():
    for index, fraction in enumerate(FRACTIONS):
        alarms, found, sizes = [], Counter(), []
        config = {"footprint": {"caps": "north"}, "selection": {"fraction": fraction}}
        for seed in 3000 + MOCKS_EACH * index + np.arange(MOCKS_EACH):
            stars = vt.simulate(MODEL, scaled(OTHER, fraction), NORTH, POLE, seed=seed)
            rows = with_columns_to_cut_on(stars, np.random.default_rng([seed, 1]))
            sizes.append(len(rows))
            alarms += [c.message[:110] for c in check_catalogue([rows], None, config).caveats[:1]]
            found.update(cut for cut in CUTS if edges(read_rows([rows.query(cut)], GAIA).data))
        print(
            f"{np.mean(sizes):,.0f} rows: {len(alarms)} of {MOCKS_EACH} warn", *alarms, sep="\n  "
        )
        print("  cuts found:", {cut: found[cut] for cut in CUTS}, flush=True)


def subsamples(path):
    rows = read_rows([path], GAIA).data
    for size in (size for size in (300, 1000, 3000, 30_000) if 2 * size < len(rows)):
        alarms = [edges(rows.sample(size, random_state=seed))[:1] for seed in range(100)]
        messages = [caveat.message[:110] for found in alarms for caveat in found]
        print(f"{path}, {size:,} rows: {len(messages)} of 100 warn", *messages[:5], sep="\n  ")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    mocks()
    for name in sys.argv[1:]:
        subsamples(name)
