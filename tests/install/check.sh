#!/usr/bin/env bash
# Install vertrace outside the checkout, from a built wheel and from a git URL of HEAD, and make
# the paper, a fit and a prediction in an empty folder with each.
# Arguments go to `vertrace run`: with none, it is full size.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$root/run" test --version > /dev/null
"$root/.venv/bin/python" -m build --outdir "$work/dist" "$root" > "$work/build.log"
"$root/.venv/bin/python" -m venv "$work/venv"
for source in "$work"/dist/*.whl "git+file://$root"; do
    "$work/venv/bin/pip" install --quiet --constraint "$root/envs/requirements.lock" "$source"
    folder=$(mktemp -d -p "$work")
    (cd "$folder" && "$work/venv/bin/vertrace" run "$@" > run.log 2>&1) || {
        tail -n 40 "$folder/run.log" >&2
        exit 1
    }
    figures=$(find "$folder/results/figures" -name 'fig[1-8]_*.pdf' | wc -l)
    ((figures == 8))
    test -s "$folder/results/tables/gums_parameters.csv"
    # The example's last line is the command that fits it. The wide one uses the preset.
    [[ $source == *.whl ]] && kind=--wide || kind=
    (
        cd "$folder" && PATH=$work/venv/bin:$PATH
        bash -ec "$(vertrace example $kind | tail -n 1)" > fit.log 2>&1 || { cat fit.log; exit 1; }
        test -s example/fit/density_profile.png
        vertrace predict --ra 132.8 --dec 11.8 --radius 0.5 > prediction.log
        grep -q halo prediction.log
    )
    echo "${source##*/}: made all $figures figures and the tables, a fit and a prediction."
    "$work/venv/bin/pip" uninstall --quiet --yes vertrace
done
