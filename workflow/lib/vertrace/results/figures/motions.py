"""The figures of a fit with proper motions."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vertrace._util.arrays import Array
from vertrace.model import kinematics
from vertrace.results.densities import density_draws
from vertrace.results.figures import style
from vertrace.results.figures.checks import data_model_and_residuals, score, softened_scale
from vertrace.results.goodness import PARALLAX_SOFTENING, Goodness
from vertrace.results.motion_checks import MOTION_SOFTENING
from vertrace.results.setup import Setup

PMRA_LABEL, PMDEC_LABEL = r"$\mu_{\alpha*}$ (mas/yr)", r"$\mu_\delta$ (mas/yr)"
_AXES = {
    "motion": ((PMRA_LABEL, MOTION_SOFTENING), (PMDEC_LABEL, MOTION_SOFTENING)),
    "parallax and motion": (
        ("Parallax (mas)", PARALLAX_SOFTENING),
        (r"$|\mu|$ (mas/yr)", MOTION_SOFTENING),
    ),
}
_MOMENTS = {
    "v_phi": r"Mean rotation $\langle v_\phi \rangle$",
    "sigma_r": r"$\sigma_R$ (halo: $\sigma_r$)",
    "sigma_phi": r"$\sigma_\phi$",
    "sigma_z": r"$\sigma_z$ (halo: $\sigma_\theta$)",
}
#: A component is drawn up to the height where it has less than this share of the stars.
_RARE = 0.03


def motions_against_model(goodness: Goodness) -> Figure:
    """The counts in the two motions, and in parallax and total motion."""
    figure, scores = style.Page((style.PAGE, 5), layout="constrained"), goodness.scores()
    for row, (name, axes) in zip(
        figure.subfigures(2, 1, squeeze=False)[:, 0], _AXES.items(), strict=True
    ):
        check, title = goodness.checks[name], score(scores.set_index("check").loc[name])
        counts = np.array([check.observed, check.expected.sum(axis=0), check.residual])
        labels = axes[0][0], axes[1][0], "Stars per bin"
        panels = data_model_and_residuals(row, check.edges, counts.swapaxes(1, 2), labels, title)
        for which, (_, softening), edges in zip("xy", axes, check.edges, strict=True):
            softened_scale(panels[0], which, edges, softening)
    return figure


def velocities_against_height(setup: Setup, draws: Array) -> Figure:
    """Each component's rotation and dispersions at the Sun's radius, where it has stars."""
    figure = style.Page((style.PAGE, 4.8), layout="constrained")
    model, z = setup.model, np.linspace(0, 6, 121)
    panels: Any = figure.subplots(2, 2, sharex=True)
    found = kinematics.moments(model.at(draws).traits["motion"], z, model.sun.radius)
    density = np.median(density_draws(setup, draws, z), axis=0)
    shares = density / density.sum(axis=0)
    for axes, (name, label) in zip(panels.flat, _MOMENTS.items(), strict=True):
        for index, (title, ink) in enumerate(style.components(model.components)):
            shown = z <= z[shares[index] > _RARE].max(initial=0.5)
            style.band(axes, z[shown], found[name][:, index, shown], (16, 84), ink)
            axes.plot([], [], color=ink, label=title)
        axes.set(ylabel=f"{label} (km/s)", xlim=z[[0, -1]])
        axes.set_ylim(bottom=None if name == "v_phi" else 0)
    for axes in panels[1]:
        axes.set_xlabel(f"{style.HEIGHT_LABEL}, at the Sun's radius")
    entries = panels[0, 0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=5, title="68% intervals")
    return figure
