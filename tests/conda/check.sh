#!/usr/bin/env bash
# Make the conda environment, and run the paper and a prediction in it. Then let Snakemake make that
# environment for its jobs. It needs micromamba.
# Arguments go to `vertrace run`: with none, it is full size.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

quietly() { "$@" > "$work/log" 2>&1 || { tail -n 40 "$work/log" >&2 && false; }; }

command -v micromamba > /dev/null || { echo "error: install micromamba first" >&2 && exit 1; }
printf 'channels: [conda-forge]\nchannel_priority: strict\n' > "$work/condarc"
export CONDARC=$work/condarc CONDA_PKGS_DIRS=$work/packages
cp "$root/envs/environment.yaml" "$work" # micromamba writes beside it
quietly micromamba create --yes --prefix "$work/env" --file "$work/environment.yaml"
quietly "$work/env/bin/python" -m pip install --no-deps "$root"

mkdir "$work/inside" && cd "$work/inside"
quietly "$work/env/bin/vertrace" run "$@"
figures=$(find results/figures -name 'fig[1-8]_*.pdf' | wc -l)
((figures == 8))
quietly "$work/env/bin/vertrace" predict --l 90 --b 60 --radius 1 --out field
test -s field/prediction.png
echo "conda: $("$work/env/bin/python" --version) made all $figures figures, and a prediction."

quietly micromamba create --yes --prefix "$work/conda" --channel conda-forge conda
mkdir "$work/deployed" && cd "$work/deployed"
"$root/run" --version > /dev/null
PATH=$root/.venv/bin:$PATH:$work/conda/bin quietly snakemake --snakefile "$root/Snakefile" \
    results/fits/sf/summary.csv --cores all --sdm conda "$@"
# The fit must have run in that environment's Python, and not in Snakemake's.
"$root/.venv/bin/python" - "$("$work/env/bin/python" --version)" << 'END'
import sys
import vertrace as vt

used = vt.Posterior.load("results/fits/sf/posterior.nc").provenance["versions"]["python"]
assert used.split(".")[:2] == sys.argv[1].split()[1].split(".")[:2], used
print(f"--sdm conda: Python {used} made a fit.")
END
