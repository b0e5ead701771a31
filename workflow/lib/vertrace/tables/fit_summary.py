"""One fit in plain text."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from vertrace.inference.goodness import POOR_FIT
from vertrace.inference.posterior import Posterior
from vertrace.tables.writing import interval


def diagnostics_text(posterior: Posterior) -> str:
    report, made = posterior.diagnostics, posterior.provenance
    columns = (report[key] for key in ("autocorrelation_time", "ess", "r_hat"))
    lines = [
        *filter(None, [posterior.label]),
        _verdict(posterior),
        f"{made['n_stars']:,} stars. Selection function, {made['selection']}.",
        f"ln L at the mode differs from direct quadrature by {report['likelihood_error']:.1e}.",
        *_evidence(posterior),
        "",
        f"{'parameter':<20}{'autocorrelation (steps)':>24}{'ESS':>8}{'R-hat':>8}",
        *(
            f"{name:<20}{tau:>24.1f}{ess:>8.0f}{r_hat:>8.3f}"
            for name, tau, ess, r_hat in zip(posterior.names, *columns, strict=True)
        ),
        *_warnings(report["warnings"]),
    ]
    return "\n".join(lines) + "\n"


def summary_text(
    posterior: Posterior,
    title: str | None,
    cuts: pd.DataFrame,
    derived: pd.DataFrame,
    goodness: pd.DataFrame,
    warnings: Sequence[str],
) -> str:
    lines = [*filter(None, [title, posterior.label])]
    lines.append(f"{cuts['remaining'].iloc[-1]:,} of {cuts['remaining'].iloc[0]:,} rows fitted")
    for _, step in cuts.iterrows():
        if step["removed"]:
            lines.append(f"  {step['removed']:>9,}  {step['step']}")
        elif step["note"].startswith(("not applied: the file", "subtracted")):
            note, indent = f"{step['step']}: {step['note'].split(';')[0]}", " " * 13
            lines += textwrap.wrap(note, 100, initial_indent=indent, subsequent_indent=indent)
    lines += ["", "Median and 68% interval (heights in kpc)"]
    lines += [f"  {r['parameter']:<24} {interval(r)}" for _, r in posterior.summary().iterrows()]
    lines += ["", "At the Sun (numbers are for M_G < 12)"]
    lines += [f"  {r['quantity']:<24} {interval(r)} {r['unit']}" for _, r in derived.iterrows()]
    worst = goodness.loc[goodness["p_value"].idxmin()]
    misfit = (
        f"χ² = {worst['chi_squared']:.0f} for {worst['degrees_of_freedom']} degrees of freedom "
        f"in {worst['check']} (p = {worst['p_value']:.2g})"
    )
    lines += ["", _verdict(posterior), f"Worst of {len(goodness)} checks of the fit: {misfit}."]
    lines += [*_evidence(posterior), f"Selection function, {posterior.provenance['selection']}."]
    poor = "The model does not describe these stars within their noise, so systematic errors may "
    poor += "exceed the intervals. See data_vs_model.png."
    extra = [poor] if worst["p_value"] < POOR_FIT else []
    return (
        "\n".join(lines + _warnings([*warnings, *posterior.diagnostics["warnings"], *extra])) + "\n"
    )


def _verdict(posterior: Posterior) -> str:
    report = posterior.diagnostics
    return (
        f"{'Converged' if report['converged'] else 'NOT CONVERGED'}: {report['steps']:,} steps of "
        f"the {posterior.provenance['sampler']['name']} sampler, autocorrelation time ≤ "
        f"{max(report['autocorrelation_time']):.0f}, ESS ≥ {min(report['ess']):.0f}, "
        f"R-hat ≤ {max(report['r_hat']):.3f}."
    )


def _evidence(posterior: Posterior) -> list[str]:
    report = posterior.diagnostics
    if "log_evidence" not in report:
        return []
    return [f"ln evidence = {report['log_evidence']:.2f} ± {report['log_evidence_error']:.2f}."]


def _warnings(warnings: Sequence[str]) -> list[str]:
    wrapped = [textwrap.fill(f"Warning: {w}", 100, subsequent_indent="  ") for w in warnings]
    return ["", *wrapped] if wrapped else []
