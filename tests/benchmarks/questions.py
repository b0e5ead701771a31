"""The cost of many fields and of single stars, and the tutorial's members beside published ones.

.venv/bin/python tests/benchmarks/questions.py times OUT [PYTHON]
.venv/bin/python tests/benchmarks/questions.py members FOLDER

PYTHON is that of another checkout, to time beside this one. FOLDER has cluster_fields.parquet and
.csv.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.coordinates import SkyCoord

import vertrace as vt
from release import check_alike, measured

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.tutorials import cluster_tutorial

#: The first three in the file, so they were not chosen for their results.
CLUSTERS = 3
STARS = """
import sys, time, vertrace as vt
fit = vt.Posterior.milky_way()
stars = fit.simulate(vt.Footprint.cones([{"ra": 132.8, "dec": 11.8, "radius": 0.6}]))[:4000]
start = time.perf_counter()
fit.stars(stars)
print(f"{len(stars):,} stars: {time.perf_counter() - start:.1f} s by", vt.__version__)
"""


def times(out, *others):
    for python in others:
        check_alike(python)
    (out := Path(out).resolve()).mkdir(parents=True)
    rng = np.random.default_rng(1)
    b = np.degrees(np.arcsin(rng.uniform(0.3, 1, 500))) * rng.choice([-1, 1], 500)
    cones = pd.DataFrame({"name": range(500), "l": rng.uniform(0, 360, 500), "b": b, "radius": 1})
    cones.to_csv(out / "cones.csv", index=False)
    cone = "--ra 132.8 --dec 11.8 --radius 1"
    runs = [(python, cone) for python in [sys.executable, *others] * 3]
    runs += [(sys.executable, options) for options in (f"--fields {out}/cones.csv", "--map 64")]
    for i, (python, options) in enumerate(runs):
        seconds, memory = measured(python, ["predict", *options.split()], out / str(i), False)
        print(f"{options}: {seconds:.1f} s, {memory:.2f} GB", "(other)" * (python in others))
    for python in [sys.executable, *others]:
        subprocess.run([python, "-c", STARS], check=True)
    together, fit = pd.read_csv(out / f"{len(runs) - 2}/fields.csv")[::10], vt.Posterior.milky_way()
    fields = cones[::10].drop(columns="name").to_dict("records")
    alone = pd.concat([fit.predict(vt.Footprint.cones([field])) for field in fields])
    names = ["total", "total_p16", "scatter", "thin_discs", "thick", "halo"]
    worst = np.abs(together[names] / alone[names].to_numpy() - 1).max(axis=None)
    print(f"50 alone differ by at most {worst:.2%}")


def members(folder):
    membership = cluster_tutorial()["membership"]
    rows = pd.read_parquet(Path(folder) / "cluster_fields.parquet")
    for cone in pd.read_csv(Path(folder) / "cluster_fields.csv")[:CLUSTERS].itertuples():
        stars = rows[rows["field"] == cone.field].rename(columns={"phot_g_mean_mag": "g"})
        p = membership(stars, SkyCoord(cone.ra, cone.dec, unit="deg"))
        agrees, published = (p > 0.5) == (stars["memberprob"] > 0.5), stars["memberprob"]
        shares = [
            f"{agrees[sure].mean():.1%} of {sure.sum():,}"
            for sure in (abs(q - 0.5) > 0.4 for q in (p, published))
        ]
        print(f"{cone.field}, {len(p):,} stars: {shares[0]} sure here, {shares[1]} there")


if __name__ == "__main__":
    {"times": times, "members": members}[sys.argv[1]](*sys.argv[2:])
