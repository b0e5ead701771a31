"""`vertrace predict --fields` and `--map`."""

import logging
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vertrace._util.progress import log
from vertrace.catalogue.pointings import read_pointings
from vertrace.cli.predict.text import shown_populations
from vertrace.config.settings import Settings
from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.model.model import Model
from vertrace.results import many_predictions
from vertrace.results.posterior import Posterior
from vertrace.results.prediction import DRAWS, Survey
from vertrace.results.table import write_csv
from vertrace.survey.regions import Circle

FIELDS, MAP = "fields.csv", "map.fits"
#: HEALPix's mark for a pixel without a value.
_UNSEEN = -1.6375e30


def predict_many(
    options: Namespace,
    posterior: Posterior,
    survey: Survey,
    bins: Mapping[str, Any],
    settings: Settings,
) -> tuple[list[str], list[str]]:
    """Write the file, and return the lines and the warnings to print."""
    folder, theta = Path(options.out or "."), posterior.subsample(DRAWS)
    model = posterior.setup.model
    storage.spare_inputs(filter(None, [options.fields]), folder, [FIELDS])
    if not options.out:
        _spare_another(folder / (FIELDS if options.fields else MAP))
    if options.fields:
        pointings = read_pointings(options.fields, options.radius)
        masks = [Circle.of(mask) for mask in settings.footprint.masks]
        with _progress_shown():
            table, warnings = many_predictions.in_fields(survey, theta, pointings, bins, masks)
        write_csv(folder / FIELDS, table, posterior.label)
        return [
            _totals(table, "fields", model),
            f"A row for each is in {folder / FIELDS}",
        ], warnings

    from vertrace.results.figures import style
    from vertrace.results.figures.prediction import counts_on_the_sky

    with _progress_shown():
        table, warnings = many_predictions.in_pixels(survey, theta, options.map, bins)
    _write_map(folder / MAP, table, options.map, posterior.label)
    with style.drawing(settings.plots, settings.catalogue.label, posterior.label) as save:
        save(counts_on_the_sky(table, options.map), folder / "map")
    return [
        _totals(table, "pixels", model),
        f"The map is {folder / MAP}, and its picture {folder / 'map.png'}",
    ], warnings


@contextmanager
def _progress_shown() -> Iterator[None]:
    """Away from a terminal, progress goes to the log."""
    log.addHandler(handler := logging.StreamHandler())
    level = log.level
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _spare_another(file: Path) -> None:
    """Without --out, the folder is the user's own, and so may be a file of that name."""
    if file.is_file():
        with file.open("rb") as opened:
            if b"in_plane" not in opened.read(2**15).lower():
                raise InputError(f"{file}: it is no prediction, and would be lost; give --out DIR")


def _totals(table: pd.DataFrame, noun: str, model: Model) -> str:
    if (found := table.dropna(subset="total")).empty:
        return f"None of the {noun} could be predicted."
    lines = [f"Sources expected in {len(found):,} of the {len(table):,} {noun}, summed:"]
    for name in ("total", *(n for n in shown_populations(model) if f"{n}_p16" in found)):
        count, low, high = found[[name, f"{name}_p16", f"{name}_p84"]].sum()
        lines.append(f"  {name:<12}{count:>14,.0f} ± {(high - low) / 2:,.0f}")
    return "\n".join(
        [*lines, f"± is the fit's 68% error, at most: it takes all {noun} to err alike."]
    )


def _write_map(path: Path, table: pd.DataFrame, nside: int, label: str) -> None:
    """In the layout that healpy and Aladin read. Its first column is the total."""
    from astropy.io import fits
    from astropy.table import Table

    limits = [name for name in table if name.endswith(("_min", "_max"))]
    counts = table.drop(columns=["pixel", "l", "b", *limits]).astype(np.float32).fillna(_UNSEEN)
    layer = fits.BinTableHDU(Table.from_pandas(counts.rename(columns=str.upper)), name="COUNTS")
    layer.header.update(PIXTYPE="HEALPIX", ORDERING="NESTED", COORDSYS="C", NSIDE=nside)
    layer.header.update(INDXSCHM="IMPLICIT", OBJECT="FULLSKY", FIRSTPIX=0, LASTPIX=len(table) - 1)
    layer.header["BAD_DATA"] = _UNSEEN
    stated = ", ".join(f"{name} = {table[name][0]:g}" for name in limits)
    for comment in filter(None, ["Sources expected in each pixel, by vertrace.", stated, label]):
        layer.header.add_comment(comment.encode("ascii", "replace").decode())
    with storage.atomic_path(path) as temporary:
        layer.writeto(temporary)
