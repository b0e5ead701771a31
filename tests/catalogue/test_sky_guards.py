import re

import numpy as np
import pandas as pd
import pytest
import yaml

import vertrace as vt
from support.data import MODEL, NORTH, OTHER, POLE, as_archive_rows, scaled
from vertrace._util import sky
from vertrace.catalogue.known_objects import with_known_objects
from vertrace.config.sections import FootprintSettings
from vertrace.pipeline import check_catalogue
from vertrace.results.real_sky import sources_in_real_sky

ROWS = as_archive_rows(vt.simulate(MODEL, scaled(OTHER, 0.05), NORTH, POLE)).assign(ruwe=1.0)


def warnings(rows, fraction=0.05, masks=()):
    config = {"footprint": {"caps": "north", "masks": masks}, "selection": {"fraction": fraction}}
    return {c.kind: c.message for c in check_catalogue([rows], None, config).caveats}


@pytest.mark.parametrize("fraction", [1, 0.1, 0.02, 0.005])
def test_a_wrong_fraction_is_named(fraction):
    assert "selection.fraction" in warnings(ROWS, fraction)["unlike_the_sky"]


def test_the_right_fraction_is_suggested_and_then_accepted():
    suggested = re.search(r"looks like (0\.\d+)", warnings(ROWS, 1)["unlike_the_sky"])[1]
    assert float(suggested) == pytest.approx(0.05, rel=0.3)
    assert warnings(ROWS) == {}


@pytest.mark.parametrize("limits", [{"g_max": 15}, {"g_max": 20, "bp_rp_max": 1}])
def test_real_stars_are_like_the_sky_when_bright_or_cut_in_colour(limits, archive_files):
    def kinds(fraction):
        config = {
            "preset": "milky_way_colour",
            "footprint": {"healpix": {"nside": 64, "pixels": [461, 463, 472]}},
            "selection": limits | {"source": "complete", "fraction": fraction},
        }
        found = check_catalogue([archive_files / "three_pixels.parquet"], None, config)
        return {caveat.kind for caveat in found.caveats}

    assert "unlike_the_sky" not in kinds(1)
    assert "unlike_the_sky" in kinds(0.5)


def test_the_real_sky_is_not_guessed_in_the_plane_or_beyond_the_stars_of_its_fit():
    every_star, faint = (vt.Selection.from_bins(edges, [1]) for edges in ([5, 21], [20, 21]))
    count, faintest = sources_in_real_sky(NORTH, every_star)
    # Gaia has about 1,700 sources per deg² to G = 20 at the poles, and this cap has 313 deg².
    assert (count, faintest) == (pytest.approx(1700 * 313, rel=0.15), 20)
    assert sources_in_real_sky(NORTH, faint)[0] == 0
    plane = vt.Footprint.cones([{"l": 90, "b": 5, "radius": 1}])
    assert sources_in_real_sky(plane, every_star)[0] == 0


@pytest.mark.parametrize(("members", "width"), [(15, 0.01), (60, 0.1), (400, 0.6)])
def test_an_unknown_cluster_is_found_and_the_mask_that_is_offered_removes_it(members, width):
    rng = np.random.default_rng(1)
    ra, dec = rng.normal([190, 30], width, (members, 2)).T
    cluster = ROWS[:members].assign(ra=ra, dec=dec, source_id=np.arange(members))
    rows = pd.concat([ROWS, cluster])
    masks = yaml.safe_load(f"[{re.search('{.*}', warnings(rows)['overdensity'])[0]}]")
    assert len(masks) == 1
    assert not NORTH.masked(masks).contains(*sky.to_galactic(190, 30))
    assert warnings(rows, masks=masks) == {}


def test_known_objects_are_masked_down_to_20_degrees():
    wide = vt.Footprint.from_config(with_known_objects(FootprintSettings(b_min=20), "auto"))
    # 47 Tucanae, M13, Fornax, the Magellanic Clouds and the Pleiades, and then an empty field.
    ra = [6.02, 250.42, 40.0, 80.9, 13.2, 56.75, 150]
    dec = [-72.08, 36.46, -34.45, -69.8, -72.8, 24.12, 45]
    assert wide.contains(*sky.to_galactic(ra, dec)).tolist() == [False] * 6 + [True]
    assert len(with_known_objects(FootprintSettings(), "auto").masks) == 12  # with NGC 247 and 4395
