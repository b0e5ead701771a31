"""Set predictions beside real stars that their fit never saw.

.venv/bin/python tests/benchmarks/prediction.py FOLDER OUT [STEP ...]

FOLDER has the files that docs/development.md lists. The steps are `samples` and `sequence`.
"""

import argparse
from pathlib import Path

import numpy as np

import vertrace as vt
from vertrace.cli import main
from vertrace.model.colours import DWARFS, BranchTable

FOOTPRINTS = {
    "dr3_cone": "{cones: [{ra: 45, dec: 0, radius: 0.5}]}",
    "box": "{boxes: [{ra: [338.864, 339.164], dec: [33.798, 34.098]}]}",
    "three_pixels": "{healpix: {nside: 64, pixels: [461, 463, 472]}}",
}
#: BP − RP at M_G = 5 to 10, from the table of Pecaut & Mamajek (2013) in its version 2022.04.16.
PUBLISHED = dict(zip(range(5, 11), [0.88, 1.15, 1.52, 1.78, 2.14, 2.49], strict=True))


def samples(folder, out):
    """The first makes docs/images/prediction.png."""
    for name, footprint in FOOTPRINTS.items():
        (config := out / f"{name}.yaml").write_text(f"footprint: {footprint}")
        options = ["--config", config, "--stars", folder / f"{name}.parquet", "--out", out / name]
        main(["predict", *map(str, options)])


def sequence(folder, out):
    """The thin discs' main sequence, weighted by their stars at the Sun, less the published one."""
    fit, magnitudes = vt.Posterior.milky_way(), np.array(list(PUBLISHED), dtype=float)
    galaxy, table = fit.setup.model.at(fit.samples), BranchTable(magnitudes)
    ridges = np.array([table.at(row[:3]).mean[DWARFS].T for row in galaxy.traits["colour"]])
    stars = galaxy.weights[:, :3, None] * np.exp(galaxy.log_luminosity(magnitudes)[:, :3])
    found = dict(zip(fit.setup.model.components, ridges.swapaxes(0, 1), strict=False))
    for name, draws in (found | {"together": np.average(ridges, axis=1, weights=stars)}).items():
        offsets = draws.mean(axis=0) - list(PUBLISHED.values())
        print(
            name, *(f"{a:+.2f} ± {b:.2f}" for a, b in zip(offsets, draws.std(axis=0), strict=True))
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("folder", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("steps", nargs="*", default=["samples", "sequence"])
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for step in options.steps:
        {"samples": samples, "sequence": sequence}[step](options.folder, options.out)
