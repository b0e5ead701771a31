"""Draw concepts.png, beside this file, from a small mock of the paper's model."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import vertrace as vt
from vertrace.cli.example import example_galaxy
from vertrace.config.sections import PlotSettings
from vertrace.mock import sample
from vertrace.model.derived import number_density
from vertrace.model.space import Space
from vertrace.results.figures import style
from vertrace.survey.sources import load_selection
from vertrace.survey.spread import Spread

model, theta = example_galaxy(wide=False)
cap, rng = vt.Footprint.caps("north"), np.random.default_rng(1)
everything = sample.draw(model, theta, cap, rng)
seen = sample.select(everything, load_selection("embedded"), rng)
some = seen[:: len(seen) // 4000]
parallax = sample.observe(some, Spread.embedded(), rng).parallax

with style.styled(PlotSettings(font_size=11)):
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    left, middle, right = figure.subplots(1, 3)

    left.scatter(some.distance, 1 / parallax, s=2, linewidths=0, color=style.BLUE)
    left.axline((1, 1), (2, 2), color="black", linewidth=0.6)
    left.set(xscale="log", yscale="log", xlim=(0.1, 30), ylim=(0.1, 30))
    left.set(xlabel="True distance (kpc)", ylabel=r"$1/\varpi$ (kpc)")
    far = np.mean(parallax[some.distance > 5] < 0)
    left.text(0.13, 25, f"Beyond 5 kpc,\n{far:.0%} are\nnegative", va="top")
    left.set_title("Parallaxes are noisy")

    edges = np.arange(10, 32, 0.4)
    middle.hist(everything.g, edges, color="0.8", label="All stars", log=True)
    middle.hist(seen.g, edges, color=style.BLUE, label="In the sample")
    middle.set(xlabel="$G$", ylabel="Stars in a bin", xlim=(10, 31.6), ylim=(1e3, 1e6))
    middle.legend(loc="upper left")
    middle.set_title("Gaia sees the bright ones")

    z = np.linspace(0, 8, 200)
    densities = number_density(Space(model, cap, theta[None]), z)[0]
    for density, (name, colour) in zip(densities, style.components(model.components), strict=True):
        right.semilogy(z, density, color=colour, label=name)
    right.semilogy(z, densities.sum(axis=0), "k:", label="Their sum")
    right.set(xlabel=style.HEIGHT_LABEL, ylabel="Stars per pc$^3$", xlim=(0, 8), ylim=(1e-6, 0.2))
    right.legend()
    right.set_title("What we want to know")
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=150)
