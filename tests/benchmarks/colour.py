"""Fit `milky_way_colour` to one of Galaxia's skies, and then `milky_way`, and compare their times.

.venv/bin/python tests/benchmarks/colour.py FOLDER OUT SKY [--cut] [--laplace]

FOLDER is as for galaxia.py, and SKY is dusty or altered. --cut keeps 0.5 < BP − RP < 2. With it, or
with --laplace, only the colours are fitted.
"""

import argparse
from pathlib import Path

import yaml
from galaxia import LAPLACE, SKIES, fit

from vertrace.planning.loading import merge

parser = argparse.ArgumentParser(description=__doc__)
for name in ("folder", "out"):
    parser.add_argument(name, type=Path)
parser.add_argument("sky", choices=["dusty", "altered"])
for flag in ("--cut", "--laplace"):
    parser.add_argument(flag, action="store_true")
options = parser.parse_args()

truth, changes = SKIES[options.sky]
stars, out = options.folder / f"{options.sky}.parquet", options.out / options.sky
plain = yaml.safe_load((options.folder / "galaxia.yaml").read_text()) | changes
limits = {"bp_rp_min": 0.5, "bp_rp_max": 2} if options.cut else {}
config = merge(plain, {"preset": "milky_way_colour", "selection": limits})
config = merge(config, LAPLACE if options.laplace else {})
_, seconds = fit("With colours", stars, out / ("cut" if options.cut else "colour"), config, truth)
if not (options.cut or options.laplace):
    _, without = fit("Without", stars, out / "plain", plain, truth)
    print(f"\nColours take {seconds / without:.1f} times as long")
