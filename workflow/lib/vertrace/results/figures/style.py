"""The look of every figure, and saving one."""

import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import cycle
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vertrace._util.arrays import Array
from vertrace.config.sections import PlotSettings
from vertrace.io import storage
from vertrace.results import labels

#: Inches, for a two-column journal.
COLUMN, PAGE = 3.35, 7.0

BLUE, RED, PURPLE, GREY = "#2166ac", "#d6302b", "#7b3294", "0.45"
_COMPONENT_COLOURS = {"thin": "#e68a00", "thick": "#1b9e55", "halo": PURPLE}
_COMPONENT_COLOURS["thin_discs"] = _COMPONENT_COLOURS["thin"]
_COMPONENT_NAMES = {
    "thin": "Thin disc",
    "thick": "Thick disc",
    "halo": "Halo",
    "young": "Young disc",
    "outer": "Outer thin disc",
    "thin_discs": "Thin discs",
    "quasars": "Quasars",
}
SPARE_COLOURS = ["#1f9bcf", "#a6761d", "#e7298a", "#66a61e", "#555555"]

COLOUR_LABEL = r"$G_\mathrm{BP} - G_\mathrm{RP}$"
HEIGHT_LABEL, MAGNITUDE_LABEL = "Height $z$ (kpc)", "$M_G$"
FIT_NAMES = labels.FIT_NAMES | {"sf_parallax": r"SF & $\sigma_\varpi$"}


def components(names: Iterable[str]) -> list[tuple[str, str]]:
    """The legend entry and colour of each."""
    spare = cycle(SPARE_COLOURS)
    return [(_COMPONENT_NAMES.get(n, n), _COMPONENT_COLOURS.get(n) or next(spare)) for n in names]


def band(axes: Axes, x: Array, draws: Array, percentiles: tuple[int, int], colour: str) -> None:
    """Its outline keeps a band visible when it is thinner than a line."""
    low, high = np.percentile(draws, percentiles, axis=0)
    axes.fill_between(x, low, high, facecolor=(colour, 0.4), edgecolor=colour, linewidth=0.5)


class Page(Figure):
    """A figure that shows itself in a notebook, whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def styled(plots: PlotSettings) -> AbstractContextManager[None]:
    """Figures that are made inside it have our look."""
    sheet = Path(__file__).with_name("paper.mplstyle")
    return matplotlib.style.context(["default", sheet, {"font.size": plots.font_size}])


def titled(figure: Figure, *titles: str | None) -> Figure:
    """The figure, under those titles that are not empty, as plain text."""
    if title := ": ".join(filter(None, titles)):
        figure.suptitle(title, parse_math=False, fontsize="large")
    return figure


@contextmanager
def drawing(
    plots: PlotSettings, *titles: str | None
) -> Iterator[Callable[[Figure, storage.PathLike], None]]:
    """Yields a function that saves a figure as PDF and PNG, under `titles`."""

    def save(figure: Figure, path: storage.PathLike) -> None:
        titled(figure, *titles).set_dpi(plots.dpi)
        # With a layout engine, each `savefig` would draw the figure and lay it out twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        for form, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            with storage.atomic_path(Path(path).with_suffix(f".{form}")) as temporary:
                figure.savefig(temporary, format=form, dpi=plots.dpi, metadata=metadata)

    with styled(plots):
        yield save
