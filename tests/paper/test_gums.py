import numpy as np
import pandas as pd
import pytest

import vertrace as vt
from vertrace._util import sky
from vertrace.config.settings import GumsSettings
from vertrace.paper.gums import gums_sample

SETTINGS = GumsSettings(fraction=1)
COMPLETE = vt.Selection.from_bins([5, 22], [1])


@pytest.mark.parametrize("padding", ["", "   "])
def test_one_source_for_each_system_and_every_cut_counted(tmp_path, padding):
    kinds = [("", 85, 1000, 15), ("V", 85, 1000, 15), ("+", 85, 1000, 15)]
    kinds += [(part, 85, 1000, 15) for part in ("A", "B", "Ab2", "A+", "AV")]
    kinds += [("", -85, 1000, 15), ("", 85, 1000, 20.6), ("", 85, 100, 17.1), ("", 85, None, 15)]
    rows = pd.DataFrame(kinds * 50, columns=["suffix", "b", "barycentric_distance", "mag_g"])
    rows["source_extended_id"] = "*0123456789012345" + rows["suffix"] + padding
    rows["ra"], rows["dec"] = sky.to_icrs(np.arange(len(rows)), rows["b"])
    rows.to_csv(tmp_path / "gums.csv", index=False)
    rng = np.random.default_rng(1)
    stars, cuts = gums_sample([tmp_path / "gums.csv"], "north", SETTINGS, COMPLETE, rng)
    assert cuts["removed"].tolist() == [0, 50, 250, 50, 0, 50, 50, 0]
    assert (len(stars), stars.label, set(stars.distance)) == (150, "", {1.0})
    with pytest.raises(vt.InputError, match="only 50 stars remain in the south cap"):
        gums_sample([tmp_path / "gums.csv"], "south", SETTINGS, COMPLETE, rng)
