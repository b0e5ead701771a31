"""`vertrace predict`: the sources that a fit expects in a field."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from vertrace._util.arrays import Array
from vertrace.cli.predict.files import TABLES, write, write_beside_stars
from vertrace.cli.predict.options import (
    chosen_selection,
    g_edges,
    sample_of,
    settings_of,
    true_limits,
)
from vertrace.cli.predict.text import (
    counts_text,
    heading,
    limit_lines,
    notes,
    shortfall,
    unconverged,
    with_warnings,
)
from vertrace.config.settings import Settings
from vertrace.io.storage import sole_use, spare_inputs
from vertrace.io.yaml_files import read_yaml
from vertrace.planning import unused
from vertrace.results.observed import Observed
from vertrace.results.posterior import MILKY_WAY, Posterior
from vertrace.results.prediction import ANYWHERE, DRAWS, Survey

_PARALLAX_EDGES = [-np.inf, -0.5, 0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, np.inf]
_COLOUR_EDGES = [-np.inf, *np.arange(0.4, 3.01, 0.2).round(1), np.inf]
#: These explain a shortfall, which a `fraction` would only hide.
_LOSING_ROWS = {"row_limit", "hidden_cut", "partly_filled"}


def predict(options: Namespace) -> str:
    """Write any files, and return what to print."""
    folder = Path(options.out) if options.out else None
    with sole_use(folder):
        if folder:
            spare_inputs(options.stars or (), folder, TABLES)
        return _predict(options, folder)


def _predict(options: Namespace, folder: Path | None) -> str:
    file = Path(options.posterior or MILKY_WAY)
    posterior = Posterior.load(file / "posterior.nc" if file.is_dir() else file)
    changes = read_yaml(options.config) if options.config else {}
    settings = settings_of(options, changes, posterior)
    dust = {key: getattr(settings.dust, key) for key in changes.get("dust", ())}
    truths = true_limits(options)
    if options.fields or options.map is not None:
        return _many(options, posterior, settings, changes, dust, truths)
    footprint, selection, counted = sample_of(options.stars, settings, posterior)
    survey = Survey.of(posterior.setup, footprint, selection, dust)
    label = ". ".join(
        filter(None, dict.fromkeys([posterior.label, counted.label if counted else ""]))
    )

    # A sample's share that has a measurement is found in the fine bins.
    bins: dict[str, Any] = {"g": g_edges(survey.selection, fine=bool(folder or counted))} | truths
    if folder:
        bins["parallax"] = _PARALLAX_EDGES
        if posterior.setup.model.has_colours:
            bins["bp_rp"] = np.unique(np.clip(_COLOUR_EDGES, *survey.selection.bp_rp_range))
    found = survey.predict(posterior.subsample(DRAWS), **bins)

    stars = None
    if counted:
        measured = {n: counted.rows[n].to_numpy() for n in found.edges if n in counted.rows}
        stars = Observed(measured, counted.selected_g)
    by_g = found.like(stars, "g") if stars else found.summed("g")
    short, whole = by_g.joined(g_edges(survey.selection)), by_g.summed()
    lines = [
        *filter(None, [label]),
        *heading(survey, options.posterior),
        *limit_lines(survey, truths),
    ]
    lines += ["", counts_text(short, whole, stars), "", *notes(whole, "selection" in changes)]
    warnings = survey.warnings(found.edges["g"][-1])
    warnings += unconverged(posterior)
    if counted:
        from vertrace.results.fit_summary import cut_lines

        lines.append("The excess is observed less total, in σ of those three errors together.")
        if (share := whole.counts.sum() / found.counts.sum()) < 1 - 1e-9:
            lines.append(
                f"The prediction, like the stars, loses {1 - share:.1%} to cuts and blank colours."
            )
        lines += ["", *cut_lines(counted.steps, "counted")]
        if not any(caveat.kind in _LOSING_ROWS for caveat in counted.caveats):
            warnings += shortfall(whole.table(stars).iloc[0])
        warnings += [caveat.message for caveat in counted.caveats]
    unused_keys = unused.in_a_prediction(changes, settings, stars=bool(counted), out=bool(folder))
    warnings += [caveat.message for caveat in unused_keys]
    if options.radius is not None and changes.get("footprint", {}).keys() - {"masks"}:
        warnings.append("The cone of the command line takes the place of the config's field.")
    if folder:
        lines += ["", *write(folder, found, posterior, stars, settings, label)]
    if folder and counted and stars:
        lines += write_beside_stars(folder, found, posterior, counted, stars, settings, label)
    return with_warnings(lines, warnings)


def _many(
    options: Namespace,
    posterior: Posterior,
    settings: Settings,
    changes: dict[str, Any],
    dust: dict[str, Any],
    truths: dict[str, Array],
) -> str:
    from vertrace.cli.predict.many import predict_many

    survey = Survey.of(posterior.setup, ANYWHERE, chosen_selection(settings, None), dust)
    lines, warnings = predict_many(options, posterior, survey, truths, settings)
    unused_keys = unused.in_a_prediction(
        changes, settings, stars=False, out=options.map is not None
    )
    warnings += unconverged(posterior) + [caveat.message for caveat in unused_keys]
    if changes.get("footprint", {}).keys() - ({"masks"} if options.fields else set()):
        warnings.append("Not used, as the command line gives the fields: footprint.")
    g = "{:g} < G < {:g}".format(*survey.selection.g_edges[[0, -1]])
    lines_before = [
        *filter(None, [posterior.label]),
        f"Magnitudes: {g}",
        *limit_lines(survey, truths),
    ]
    return with_warnings([*lines_before, *lines], warnings)
