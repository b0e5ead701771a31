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
from vertrace.config.settings import Settings
from vertrace.io import storage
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
    if options.fields:
        storage.spare_inputs([options.fields], folder, [FIELDS])
        pointings = read_pointings(options.fields, options.radius)
        masks = [Circle.of(mask) for mask in settings.footprint.masks]
        with _progress_shown():
            table, warnings = many_predictions.in_fields(survey, theta, pointings, bins, masks)
        write_csv(folder / FIELDS, table, posterior.label)
        return [_totals(table, "fields"), f"A row for each is in {folder / FIELDS}"], warnings

    from vertrace.results.figures import style
    from vertrace.results.figures.prediction import counts_on_the_sky

    with _progress_shown():
        table, warnings = many_predictions.in_pixels(survey, theta, options.map, bins)
    _write_map(folder / MAP, table, options.map, posterior.label)
    with style.drawing(settings.plots, settings.catalogue.label, posterior.label) as save:
        save(counts_on_the_sky(table, options.map), folder / "map")
    return [
        _totals(table, "pixels"),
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


def _totals(table: pd.DataFrame, noun: str) -> str:
    counts = table["total"].dropna()
    if counts.empty:
        return f"None of the {noun} could be predicted."
    each = f"from {counts.min():,.4g} to {counts.max():,.6g} in each"
    return f"{counts.sum():,.0f} sources are expected in {len(counts):,} {noun}, {each}."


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
