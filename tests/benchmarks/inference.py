"""Two checks that are too slow for the tests. It exits with 1 if either fails.

.venv/bin/python tests/benchmarks/inference.py
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import vertrace as vt
from support.data import BOTH, MODEL, NORTH, OTHER, POLE, mock, scaled
from vertrace.pipeline import check_catalogue, likelihood_of
from vertrace.planning import loading, plan
from vertrace.survey.sources import load_selection

LEVELS = np.array([0.025, 0.16, 0.5, 0.84, 0.975])


def samplers_agree(title, like):
    """Where one sampler's percentiles fall in the other's draws, in Monte Carlo errors."""
    fast, paper = (vt.fit(like, 1, sampler=name) for name in ("fast", "paper"))
    variance = sum(1 / np.array(p.diagnostics["ess"]) for p in (fast, paper))
    error = np.sqrt(np.outer(LEVELS * (1 - LEVELS), variance))
    percentiles = np.quantile(fast.samples, LEVELS, axis=0)

    def scores(points):
        return (np.mean(paper.samples < points[:, None], axis=1) - LEVELS[:, None]) / error

    found, control = scores(percentiles), scores(percentiles + 0.3 * fast.samples.std(axis=0))
    print(
        f"{title}: {found.size} percentiles differ by {np.sqrt(np.mean(found**2)):.2f} Monte Carlo "
        f"errors (rms), at most {abs(found).max():.1f}; shifted 0.3σ, {abs(control).max():.1f}"
    )
    return abs(found).max() < 3.5 < abs(control).max()


def field_stars(folder):
    settings = loading.load(folder / "field_stars.yaml")
    prepared = check_catalogue([folder / "field_stars.csv"], None, folder / "field_stars.yaml")
    fit = plan.catalogue_fits(settings, "field")[plan.MAIN_MODEL]
    return likelihood_of(fit, prepared.stars, load_selection("complete"))


def evidence_picks(truth):
    thin = replace(MODEL.components["thin"], profile=vt.Sech2(h=vt.Uniform(0.1, 0.6)))
    models = {"exponential": MODEL, "sech2": vt.Model(MODEL.components | {"thin": thin})}
    count = vt.Likelihood(models[truth], mock(0.01)[0], NORTH, POLE).expected_count(OTHER)
    stars = vt.simulate(models[truth], scaled(OTHER, 640_000 / count), NORTH, POLE)
    reports = {
        name: vt.fit(vt.Likelihood(model, stars, NORTH, POLE)).diagnostics
        for name, model in models.items()
    }
    true, false = reports.pop(truth), reports.popitem()[1]
    factor = true["log_evidence"] - false["log_evidence"]
    error = np.hypot(true["log_evidence_error"], false["log_evidence_error"])
    print(f"{len(stars):,} stars, {truth} thin disc: Δ ln Z = {factor:+.2f} ± {error:.2f} for it")
    return factor > 3 * error


if __name__ == "__main__":
    passed = [samplers_agree("the mock", vt.Likelihood(MODEL, mock()[1], BOTH, POLE))]
    if "VERTRACE_TEST_DATA" in os.environ:
        like = field_stars(Path(os.environ["VERTRACE_TEST_DATA"]))
        passed.append(samplers_agree("the field stars", like))
    passed += [evidence_picks(truth) for truth in ("exponential", "sech2")]
    sys.exit(not all(passed))
