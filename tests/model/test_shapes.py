import astropy.units as u
import numpy as np
import pytest

import vertrace as vt
from support.commands import ROOT
from vertrace.model.presets import PRESETS
from vertrace.model.to_config import model_to_config
from vertrace.planning import loading

DISC = {"h": 0.7, "core": 0.3, "scale_length": 3.0, "flare": 0.05, "bend": 0.03}
HALO = {"n": 2.6, "q": 0.6, "n_inner": 1.8, "q_slope": 0.15, "n_outer": 4.0, "r_break": 27.0}
WARP = {"warp": 0.15, "warp_radius": 9.0, "warp_angle": 10.0}
TURNS = {"stretch": -0.2, "shear": 0.1, "pitch": 20.0, "roll": -8.0}


class Blob(vt.Density):
    """It declares nothing."""

    parameters = {"size": 2.0}

    def log_density(self, x, y, z, size):
        return -((x**2 + y**2) / size**2 + z**2) / 2


def log_density(density, x, y, z, radius=8.27):
    model = vt.Model({"it": vt.Component(density)}, sun=vt.Sun(radius=radius))
    profile, values = model.at(model.prior.to_natural(model.prior.bounds.mean(axis=1))).profile_at(
        0
    )
    return profile.log_density(*np.broadcast_arrays(x, y, z), **values)


@pytest.mark.parametrize(
    "density",
    [
        vt.Disc(**DISC),
        vt.Spheroid(**HALO),
        vt.Deformed(vt.Disc(**DISC), **WARP),
        vt.Deformed(vt.Spheroid(**HALO), **WARP, **TURNS),
    ],
    ids=repr,
)
def test_every_derivative_is_declared_and_right(density, caplog):
    (declared,) = vt.Model({"it": vt.Component(density)}).declarations
    assert declared.derivatives >= {"z", *density.parameters} - {"R0"}
    assert declared.mirror_symmetric == (not isinstance(density, vt.Deformed))
    assert not caplog.text


@pytest.mark.parametrize("radius", [8.27, 7.5])
def test_the_usual_values_are_those_at_the_suns_radius(radius):
    around = -radius * np.exp([-1e-4, 1e-4])
    slope = np.diff(log_density(vt.Disc(**DISC | {"core": 0}), around, 0, 0, radius)) / np.diff(
        -around
    )
    assert -1 / slope == pytest.approx(3)
    assert -1 / np.diff(
        log_density(vt.Disc(**DISC), -radius, 0, [50, 51], radius)
    ) == pytest.approx(0.7, 1e-4)
    assert -np.diff(log_density(vt.Spheroid(**HALO), around, 0, 0, radius)) / 2e-4 == pytest.approx(
        2.6, 2e-3
    )
    # On the sphere through the Sun, the density at the pole is that at radius / q in the plane.
    pole, plane = log_density(vt.Spheroid(**HALO), [0, radius / 0.6], 0, [radius, 0], radius)
    assert pole == pytest.approx(plane)


def test_the_bends_go_the_stated_way():
    inner, outer = -np.diff(
        log_density(vt.Spheroid(**HALO), [[0.1, 0.1 * np.e], [100, 100 * np.e]], 0, 0)
    )
    assert (inner, outer) == pytest.approx((1.8, 4), abs=0.02)
    inner, outer = -np.diff(log_density(vt.Disc(**DISC | {"core": 0}), [[3, 4], [13, 14]], 0, 0))
    assert inner < 1 / 3 - 0.05 and outer > 1 / 3 + 0.05


def test_a_users_density_is_warped_turned_and_stretched(caplog):
    z = np.linspace(-3, 3, 6001)

    def peak(density, x, y):
        return z[log_density(density, x, y, z).argmax()]

    warped = vt.Deformed(Blob(), warp=0.2, warp_radius=8 * u.kpc)
    assert [peak(warped, *at) for at in ((0, 14), (0, -14), (-14, 0), (0, 3))] == pytest.approx(
        [1.2, -1.2, 0, 0], abs=0.002
    )
    assert peak(
        vt.Deformed(Blob(), warp=0.2, warp_radius=8, warp_angle=90), 14, 0
    ) == pytest.approx(1.2, abs=0.002)
    assert peak(vt.Deformed(Blob(size=1e3), pitch=0.25 * np.pi * u.rad), 2, 0) == pytest.approx(
        2, abs=0.002
    )
    assert peak(vt.Deformed(Blob(size=1e3), roll=45), 0, 2) == pytest.approx(2, abs=0.002)
    long, short = log_density(vt.Deformed(Blob(), stretch=np.log(2)), [0, 1], [2, 0], 0)
    assert long == pytest.approx(short)
    long, short = log_density(vt.Deformed(Blob(), shear=np.log(2)), [2, 1], [2, -1], 0)
    assert long == pytest.approx(short)
    assert not caplog.text


def test_a_config_deforms_a_profile_and_a_stored_model_keeps_it():
    changes = {"components": {"halo": {"profile": {"q_slope": 0.1, "deformed": {"pitch": 20}}}}}
    model = vt.Model.from_config(
        loading.load({"preset": "milky_way", "model": changes | {"sun": {"radius": 8}}}).model
    )
    assert (model.fixed["halo.pitch"], model.fixed["sun.radius"]) == (
        20,
        8,
    ) and model.mirror_symmetric
    again = vt.Model.from_config(model_to_config(model))
    assert (again.priors, again.fixed) == (model.priors, model.fixed)
    changes = {"components": {"halo": {"profile": {"deformed": None}}}}
    assert (
        "halo.pitch"
        not in vt.Model.from_config(
            loading.load({"preset": "milky_way_full", "model": changes}).model
        ).names
    )
    for wrong, error in (({"tilt": 3}, "no parameter 'tilt'"), (3, "must be a mapping")):
        changes = {"components": {"halo": {"profile": {"deformed": wrong}}}}
        with pytest.raises(vt.InputError, match=error):
            vt.Model.from_config(loading.load({"preset": "milky_way", "model": changes}).model)
    with pytest.raises(vt.InputError, match="only a density in three dimensions"):
        vt.Deformed(vt.Exponential(), warp=0.1)


def test_the_presets():
    plain, colour, full = map(vt.Model.preset, PRESETS)
    released = vt.Posterior.load(ROOT / "tests/stored/v3/milky_way.nc").setup.model
    assert (colour.names, colour.priors, colour.fixed) == (
        released.names,
        released.priors,
        released.fixed,
    )
    assert plain.names == vt.Model.milky_way().names
    assert list(full.components) == list(colour.components) and set(colour.names) < set(full.names)
    # A blue horizontal branch, at M_G = 0.5.
    assert full.typical["halo.giant_odds_0.5"] < 2 < colour.typical["halo.giant_odds_0.5"]
    assert full.typical["halo.dwarfs_1"] < 0.35
    with pytest.raises(vt.InputError, match="use milky_way, milky_way_colour, milky_way_full"):
        vt.Model.preset("andromeda")
