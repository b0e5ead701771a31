"""What proper motions add, how well they are fitted, and what they cost.

.venv/bin/python tests/benchmarks/motions.py moving|halves FOLDER OUT
.venv/bin/python tests/benchmarks/motions.py mocks [NUMBER]

`moving` fits `milky_way_colour` with motions and without, from start-up to the last
figure. `halves` fits every second real ring, and sets its intervals beside the others' motions.
FOLDER has moving.parquet and galaxia.yaml, or else cluster_fields.parquet and .csv.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import vertrace as vt
from release import measured
from vertrace._util.threads import available_threads, process_map, single_threaded_blas
from vertrace.likelihood.replicas import replica_motions
from vertrace.pipeline import check_catalogue
from vertrace.planning.loading import merge
from vertrace.studies.rings import field_stars, rings

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import motions

ANCHORS = {"young": "young", "thin": "thin", "outer": "thin", "thick": "thick", "halo": "halo"}
MOTIONS = {"model": {"components": {n: {"motion": {"anchor": a}} for n, a in ANCHORS.items()}}}
#: Predictions and most values settle long before the thin discs' shares do.
SHORT = {"inference": {"fast": {"max_steps": 120}}}
MOVING = {
    **{"halo.n": 2.7, "halo.q": 0.6, "thick.h": 0.72, "thick.scale_length": 3, "sun.height": 0.018},
    **{"parallax.offset": 0.006, "parallax.error_scale": 1.12, "quasars.density": 24},
    **{"sun.u": 12, "sun.w": 6.8, "motion_error_scale": 1.12},
    **{"thick.sigma_r": 66, "thick.sigma_phi": 48, "thick.sigma_z": 41, "thick.v_phi": 189},
    **{"halo.sigma_r": 150, "halo.sigma_phi": 90, "halo.sigma_z": 78, "halo.v_phi": 0},
}


def fitted(stars, config, out):
    out.parent.mkdir(parents=True, exist_ok=True)
    (file := out.with_suffix(".yaml")).write_text(yaml.safe_dump(config))
    cost = measured(sys.executable, ["fit", stars, "--config", file, "--out", "."], out, False)
    posterior = vt.Posterior.load(out / "posterior.nc")
    print(f"{out.name}: {cost[0]:.0f} s, {cost[1]:.2f} GB, {posterior}", flush=True)
    return posterior


def moving(folder, out):
    config = yaml.safe_load((folder / "galaxia.yaml").read_text()) | {"preset": "milky_way_colour"}
    columns, sun = {}, {"model": {"sun": {"v": 236}}}
    for name, own in (("with", merge(merge(config, MOTIONS), sun)), ("without", config)):
        posterior = fitted(folder / "moving.parquet", own, out / name)
        summary = posterior.summary().set_index("parameter").iloc[posterior.setup.model.structural]
        error = (summary["p84"] - summary["p16"]) / 2
        pull = (summary["median"] - pd.Series(MOVING)) / error
        columns |= {name: summary["median"], f"± {name}": error, f"σ {name}": pull.round(1)}
    print(pd.DataFrame(columns).to_string(float_format="{:.4g}".format, na_rep=""))


def real(folder, out, every):
    """The file of the field stars, and a config for some of their rings."""
    out.mkdir(parents=True, exist_ok=True)
    field_stars(pd.read_parquet(folder / "cluster_fields.parquet")).to_parquet(
        out / "field.parquet"
    )
    cones = pd.read_csv(folder / "cluster_fields.csv")[every]
    return out / "field.parquet", {
        "preset": "milky_way_colour",
        "footprint": rings(cones),
        "selection": {"source": "complete", "g_min": 5, "g_max": 20},
        "catalogue": {"zero_point": None},
    }


def halves(folder, out):
    (stars, config), (_, others) = (real(folder, out, slice(first, None, 2)) for first in (0, 1))
    posterior = fitted(stars, merge(config, MOTIONS) | SHORT, out / "half")
    unseen = check_catalogue([stars], None, others).stars
    problem = posterior.setup.likelihood().method.problem
    made = np.hstack([replica_motions(problem, unseen, theta) for theta in posterior.subsample(8)])
    noise = np.random.default_rng(1).random((len(unseen), 2))
    below = np.sum(made < np.column_stack([unseen.pmra, unseen.pmdec])[:, None], axis=1)
    ranks = (below + noise) / (made.shape[1] + 1)
    print(f"{len(problem.stars):,} stars fitted, and {len(unseen):,} unseen")
    for level in (0.68, 0.95):
        held = np.mean(np.abs(ranks - 0.5) < level / 2, axis=0)
        print(f"{level:.0%} intervals hold {held[0]:.1%} of pmra and {held[1]:.1%} of pmdec")


def ranks_of_a_mock(seed):
    """Its velocities are drawn from their priors. The intervals are of the Gaussian at the mode."""
    model, rng = motions.MOVING, np.random.default_rng(seed)
    drawn = model.prior.to_natural(model.prior.draw(rng, 1))[0]
    truth = np.where(np.isin(model.names, motions.PLAIN.names), motions.truth(model), drawn)
    survey = motions.SURVEY[0], vt.Selection.from_bins([8, 20.5], [5e-4])
    stars = vt.simulate(model, truth, *survey, seed=seed)
    like = vt.Likelihood(model, stars, *survey, motion_stars=4000, threads=1)
    posterior = vt.fit(like, seed, sampler="laplace", starts=1, draws=400, evidence_draws=0)
    print(seed, end=" ", file=sys.stderr, flush=True)
    return np.mean(posterior.samples < truth, axis=0)


def mocks(number=50):
    with single_threaded_blas():
        ranks = np.array(process_map(ranks_of_a_mock, range(int(number)), available_threads()))
    rows, model = pd.DataFrame(ranks, columns=motions.MOVING.names), motions.MOVING
    shares = {f"{p:.0%}": ((rows - 0.5).abs() < p / 2).mean() for p in (0.68, 0.95)}
    table = pd.DataFrame(shares | {"mean rank": rows.mean()})
    kind = np.where(table.index.isin(motions.PLAIN.names), "the rest", "velocities").astype(object)
    kind[model.minor] = "their details"
    table = pd.concat([table, table.groupby(kind).mean()])
    print(f"\n{len(rows)} mocks\n{table.round(2).to_string()}")


if __name__ == "__main__":
    step, *arguments = sys.argv[1:]
    paths = [Path(argument).resolve() for argument in arguments]
    if step == "mocks":
        mocks(*arguments)
    else:
        {"moving": moving, "halves": halves}[step](*paths)
