"""One fit as people read it: in plain text, and as one table."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vertrace.catalogue.count_maps import CountMap
from vertrace.catalogue.cuts import Step
from vertrace.catalogue.prepared import Prepared
from vertrace.model.kinematics import MOMENTS
from vertrace.results import labels, summaries
from vertrace.results.goodness import POOR_FIT
from vertrace.results.posterior import Posterior
from vertrace.results.table import Table, interval, parameter

_POOR_FIT = (
    "The model does not describe these stars within their noise, so systematic errors may exceed "
    "the intervals. See data_vs_model.png. The likely causes, in order: (1) a cut in the query, on "
    "colour, parallax, errors, quality, motion or a cross-match; (2) a footprint or a selection "
    "that is not the sample's; (3) a cluster, a stream or dust that is not allowed for; (4) a "
    "model that is too simple for so many stars."
)


def results_tables(
    posterior: Posterior, derived: pd.DataFrame, title: str | None
) -> dict[str, Table]:
    """`results`, which is ready for a paper, and `details`, with any parameters that it leaves."""
    parameters, model = summaries.summary_of(posterior), posterior.setup.model
    parameters["unit"] = parameters.index.map(labels.unit)
    is_minor = np.isin(np.arange(len(parameters)), model.minor)
    sample = f"{f'{title}. ' if title else ''}Medians and 68% intervals from "
    sample += (
        f"{posterior.provenance['n_stars']:,} stars{' and maps of counts' * bool(model.lumpiness)}."
    )

    loose = {
        name
        for caveat in posterior.caveats
        if caveat.kind == "left_at_prior"
        for name in re.findall(r"[\w.]*\w", caveat.message)
    }

    def table(parameters: pd.DataFrame, derived: pd.DataFrame, caption: str) -> Table:
        data = pd.concat([parameters, derived.set_index("quantity")]).rename_axis("quantity")
        # A component's number density is not shown again if it is a parameter.
        repeats = [name.replace(".density", ".number_density") for name in parameters.index]
        rows = data.drop(list({*repeats} - {*parameters.index}), errors="ignore")
        names = [
            parameter(name, "†" * (name in loose))
            if name in parameters.index
            else ("total " * ("." not in name) + name).replace("_", " ").replace(".", " ")
            for name in rows.index
        ]
        values = [interval(row) for _, row in rows.iterrows()]
        shown = pd.DataFrame(
            {"Quantity": names, "Value": values, "Unit": rows["unit"].map(labels.plain_unit)}
        )
        if loose.intersection(parameters.index):
            caption += " † marks what the data leave near its prior."
        caption = f"{sample} {caption}{summaries.footnote([posterior])}"
        return Table(data.reset_index(), shown, caption, posterior.label)

    main = parameters[~is_minor]
    legend = "Densities are at the Sun, and count stars with M_G < 12."
    return {
        "results": table(main, derived, legend + labels.legend(main.index)),
        "details": table(parameters[is_minor], derived[:0], f"These are of {model.details}."),
    }


def diagnostics_text(posterior: Posterior) -> str:
    """The content of diagnostics.txt."""
    report, made = posterior.diagnostics, posterior.provenance
    columns = (report[key] for key in ("autocorrelation_time", "ess", "r_hat"))
    lines = [
        *filter(None, [posterior.label]),
        _verdict(posterior),
        f"{made['n_stars']:,} stars. {summaries.selection_line(posterior)}",
        _accuracy(posterior),
        *_effort(posterior),
        *_evidence(posterior),
        "",
        f"{'parameter':<20}{'autocorrelation (steps)':>24}{'ESS':>8}{'R-hat':>16}",
        *(
            f"{name:<20}{_of_a_chain(posterior, tau, '.1f'):>24}{ess:>8.0f}"
            f"{_of_a_chain(posterior, r_hat, '.3f'):>16}"
            for name, tau, ess, r_hat in zip(posterior.names, *columns, strict=True)
        ),
        *_warnings(report["warnings"]),
    ]
    return "\n".join(lines) + "\n"


def summary_text(
    posterior: Posterior,
    title: str | None,
    prepared: Prepared,
    derived: pd.DataFrame,
    goodness: pd.DataFrame,
    truth: Mapping[str, float] | None = None,
) -> str:
    """The content of summary.txt. `truth` has any of an example's true values."""
    lines = [*filter(None, [title, posterior.label]), *cut_lines(prepared.steps, "fitted")]
    lines += _map_lines(posterior.setup.counts)
    lines += ["", "Median and 68% interval"]
    model, every = posterior.setup.model, posterior.summary().set_index("parameter")
    shown = every.iloc[model.structural] if len(every) > 30 else every
    velocities = [
        f"{name}.{key}" for name in model.components for key in MOMENTS * model.has_motions
    ]
    rows = shown.drop(velocities, errors="ignore").iterrows()
    lines += [_line(str(name), row, labels.unit(str(name)), truth) for name, row in rows]
    if hidden := len(every) - len(shown):
        lines.append(f"  and {hidden} of {model.details}, in summary.csv")
    lines += _velocities(every, list(model.components), truth or {}) if model.has_motions else []
    lines += [
        "",
        "At the Sun, from the stars with M_G < 12 (the masses lack remnants and brown dwarfs)",
    ]
    lines += [_line(r["quantity"], r, labels.plain_unit(r["unit"])) for _, r in derived.iterrows()]
    worst = goodness.loc[goodness["p_value"].idxmin()]
    misfit = (
        f"χ² = {worst['chi_squared']:.0f} for {worst['degrees_of_freedom']} degrees of freedom "
        f"in {worst['check']} (p = {worst['p_value']:.2g}; it fails below {POOR_FIT:g})"
    )
    lines += ["", _verdict(posterior), f"Worst of {len(goodness)} checks of the fit: {misfit}."]
    lines += [*_evidence(posterior), summaries.selection_line(posterior)]
    extra = [_POOR_FIT] if worst["p_value"] < POOR_FIT else []
    of_maps = [caveat for own in posterior.setup.counts for caveat in own.caveats]
    warnings = [caveat.message for caveat in [*prepared.caveats, *of_maps, *posterior.caveats]]
    return "\n".join(lines + _warnings(warnings + extra)) + "\n"


def check_text(prepared: Prepared) -> str:
    """What `vertrace check` prints."""
    caveats = [*prepared.caveats, *(caveat for own in prepared.counts for caveat in own.caveats)]
    lines = [*filter(None, [prepared.stars.label]), *cut_lines(prepared.steps, "kept")]
    warnings = _warnings([caveat.message for caveat in caveats]) or ["", "No warnings."]
    return "\n".join([*lines, *_map_lines(prepared.counts), *warnings])


def cut_lines(steps: Sequence[Step], verb: str) -> list[str]:
    """How many rows remain, and what each cut removed."""
    lines = [f"{steps[-1].remaining:,} of {steps[0].remaining:,} rows {verb}"]
    for step in steps:
        if step.removed:
            lines.append(f"  {step.removed:>9,}  removed: {step.step}")
        elif step.outcome in ("no column", "corrected", "assumed"):
            note, indent = f"{step.step}: {step.note.split(';')[0]}", " " * 13
            lines += textwrap.wrap(note, 100, initial_indent=indent, subsequent_indent=indent)
    return lines


def _map_lines(maps: Sequence[CountMap]) -> list[str]:
    return [textwrap.fill(own.description, 100, subsequent_indent="  ") for own in maps]


def _line(name: str, row: pd.Series, unit: str, truth: Mapping[str, float] | None = None) -> str:
    line = f"  {name:<26} {interval(row)} {unit}".rstrip()
    if not truth or name not in truth:
        return line
    error = (
        row["p84"] - row["median"] if truth[name] > row["median"] else row["median"] - row["p16"]
    )
    return (
        f"{line:<68} truth {truth[name]:<9.4g} {abs(truth[name] - row['median']) / error:.1f}σ off"
    )


def _velocities(
    summary: pd.DataFrame, components: Sequence[str], truth: Mapping[str, float]
) -> list[str]:
    """A row for each component. A value that is not its own, or not fitted, is left blank."""

    def cell(name: str) -> str:
        true = f" ({truth[name]:.3g})" if name in truth else ""
        return f"{interval(summary.loc[name])}{true}" if name in summary.index else "–"

    rows = [("", *MOMENTS), *((n, *(cell(f"{n}.{key}") for key in MOMENTS)) for n in components)]
    heading = "Mean rotation and dispersions in km/s, in the plane at the Sun's radius"
    heading += " (and the truth)" * any(f"{name}.v_phi" in truth for name in components)
    return ["", heading, *("  " + "".join(f"{text:<23}" for text in row).rstrip() for row in rows)]


def _accuracy(posterior: Posterior) -> str:
    report = posterior.diagnostics
    if "binning_shift" not in report:
        return (
            f"ln L at the mode differs from direct quadrature by {report['likelihood_error']:.1e}."
        )
    shifts = zip(
        report["binning_shift"], report["binning_shift_error"], posterior.names, strict=True
    )
    quoted = [found for found in shifts if "bend_" not in found[2]]
    shift, error, name = max(quoted or [(0, 0, "nothing")], key=lambda found: abs(found[0]))
    return (
        f"The stars were binned. In finer bins, {name} would move most: "
        f"by {shift:+.2f} ± {error:.2f} σ."
    )


def _effort(posterior: Posterior) -> list[str]:
    if "gradients" not in (report := posterior.diagnostics):
        return []
    depths = ", ".join(
        f"{n:,} {f'at {depth}' if depth else 'from plain paths'}"
        for depth, n in enumerate(report["tree_depths"])
        if n
    )
    used = f"The sampler used {report['gradients']:,} gradients"
    return [f"{used}. Draws by their tree's depth: {depths}."]


def _of_a_chain(posterior: Posterior, value: float, form: str) -> str:
    return (
        "not applicable"
        if posterior.provenance["sampler"]["name"] == "laplace"
        else format(value, form)
    )


def _verdict(posterior: Posterior) -> str:
    report = posterior.diagnostics
    if posterior.provenance["sampler"]["name"] == "laplace":
        if posterior.first_look:
            return (
                "First look: the intervals are those of a Gaussian at the best fit, and only "
                "rough.\nFor ones to quote, set inference.sampler to fast."
            )
        return "Trusted: the intervals are those of a Gaussian at the best fit, which proved close."
    ess, divergent = np.array(report["ess"]), ""
    sizes = f"{ess.min():.0f}"
    if "gradients" in report and 0 < len(minor := posterior.setup.model.minor) < len(ess):
        sizes = f"{np.delete(ess, minor).min():.0f} ({ess[minor].min():.0f} for the details)"
    if "divergences" in report:
        divergent = f", {report['divergences']} of {len(posterior.samples):,} draws divergent"
    return (
        f"{'Converged' if report['converged'] else 'NOT CONVERGED'}: {report['steps']:,} steps of "
        f"the {posterior.provenance['sampler']['name']} sampler gave each parameter at least "
        f"{sizes} independent draws.\n"
        f"Autocorrelation time ≤ {max(report['autocorrelation_time']):.0f} steps, "
        f"R-hat ≤ {max(report['r_hat']):.3f}{divergent}."
    )


def _evidence(posterior: Posterior) -> list[str]:
    report = posterior.diagnostics
    if "log_evidence" not in report:
        return []
    if posterior.first_look or math.isnan(report["log_evidence"]):
        return ["The evidence is withheld, as these draws cannot measure it."]
    return [f"ln evidence = {report['log_evidence']:.2f} ± {report['log_evidence_error']:.2f}."]


def _warnings(warnings: Sequence[str]) -> list[str]:
    wrapped = [textwrap.fill(f"Warning: {w}", 100, subsequent_indent="  ") for w in warnings]
    return ["", *wrapped] if wrapped else []
