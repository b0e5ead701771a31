"""Gaia's columns, by the archive's names and then by VizieR's."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from vertrace.errors import InputError
from vertrace.io.readers.columns import Column, split_unit
from vertrace.stars import TRAIT_COLUMNS

_column = partial(Column, mappable=True)
_measure = partial(_column, no_nines=True)
_angle = partial(_column, unit="deg", role="position", sexagesimal="degrees")
_equatorial = partial(_angle, choice="equatorial")
_galactic = partial(_angle, choice="galactic")
_advisory = partial(_column, advisory=True)

_motion = partial(_advisory, unit="mas/yr")
_OF_DR2_ALONE = ("teff_val", "lum_val", "radius_val", "a_g_val", "e_bp_min_rp_val", "priam_flags")
_OF_DR4_ALONE = (
    *("astrometry_origin", "unreliable_astrometry", "unreliable_g_photometry", "colour_origin"),
)

_NAMED = (
    _column("source_id", ("source_id", "Source"), kind="identifier"),
    _equatorial(
        "ra", ("ra", "RA_ICRS", "_RAJ2000", "RAdeg", "_RA.icrs", "RAJ2000"), sexagesimal="hours"
    ),
    _equatorial("dec", ("dec", "DE_ICRS", "_DEJ2000", "DEdeg", "_DE.icrs", "DEJ2000")),
    _galactic("l", ("l", "GLON", "_Glon")),
    _galactic("b", ("b", "GLAT", "_Glat")),
    _measure("g", ("phot_g_mean_mag", "Gmag", "g"), required=True, contested=True),
    _column("parallax", ("parallax", "Plx"), "mas", role="depth", choice="parallax"),
    _measure("parallax_error", ("parallax_error", "e_Plx"), "mas", role="depth", choice="parallax"),
    _column("distance", ("distance",), "kpc", role="depth", choice="distance"),
    _measure("ruwe", ("ruwe",)),
    _measure("bp_rp", ("bp_rp", "BP-RP")),
    _measure("flux_excess", ("phot_bp_rp_excess_factor", "E(BP/RP)", "E_BP_RP_")),
    _column("quasar_probability", ("classprob_dsc_combmod_quasar", "PQSO"), patchy=True),
    _measure("nu_eff", ("nu_eff_used_in_astrometry", "nueff")),
    _measure("pseudocolour", ("pseudocolour", "pscol")),
    _column("params_solved", ("astrometric_params_solved", "Solved")),
    _measure("zero_point", ("parallax_zero_point",), "mas"),
    _measure("dr4_zero_point", ("tentative_parallax_bias",), "mas"),
    # Either pair gives a colour, if there is no column of it.
    *(
        _advisory(name, aliases, no_nines=True, only_without="bp_rp")
        for name, aliases in (
            ("bp", ("phot_bp_mean_mag", "BPmag", "G_BP", "GBPmag")),
            ("rp", ("phot_rp_mean_mag", "RPmag", "G_RP", "GRPmag")),
            ("bp_g", ("bp_g", "BP-G")),
            ("g_rp", ("g_rp", "G-RP")),
        )
    ),
    # These can stop a read only if the model has motions.
    _motion("pmra", ("pmra",)),
    _motion("pmdec", ("pmdec", "pmDE")),
    _motion("pmra_error", ("pmra_error", "e_pmRA"), no_nines=True),
    _motion("pmdec_error", ("pmdec_error", "e_pmDE"), no_nines=True),
    _advisory("pmra_pmdec_corr", ("pmra_pmdec_corr", "pmRApmDEcor"), no_nines=True),
    # These tell the release.
    _advisory("epoch", ("ref_epoch",)),
    _advisory("designation", ("designation",), kind="text"),
    _advisory("dr2_colour", ("astrometric_pseudo_colour", *_OF_DR2_ALONE)),
    _advisory("dr4_params", ("astrometric_params", *_OF_DR4_ALONE)),
    # People cut on these, or on their having a value.
    _advisory("pm", ("pm",)),
    _advisory("excess_noise", ("astrometric_excess_noise", "epsi")),
    _advisory("excess_noise_sig", ("astrometric_excess_noise_sig", "sepsi")),
    _advisory("radial_velocity", ("radial_velocity", "RV")),
    _advisory("match", ("angular_distance", "angDist", "j_m", "ks_m", "Jmag", "Kmag", "w1mpro")),
    # It is left over when a distance is read in its place.
    Column("unused_parallax", ("parallax", "Plx"), advisory=True, only_without="parallax"),
)
_READ = {column.name: column for column in _NAMED}
#: A trait's measurement that is not among those has its name in `Stars`.
_OF_TRAITS = {
    name: _advisory(name, (name,), unit or None, no_nines=unit == "mag")
    for name, unit in TRAIT_COLUMNS.items()
    if name not in _READ
}
GAIA = tuple(sorted((_READ | _OF_TRAITS).values(), key=lambda column: column.advisory))


def with_needed(names: Collection[str]) -> list[Column]:
    """`GAIA`, where a fault in any of these columns stops a read."""
    return [replace(c, advisory=False) if c.name in names else c for c in GAIA]


def with_mapping(columns: Sequence[Column], mapping: Mapping[str, str]) -> list[Column]:
    """`mapping` goes from our name, or the archive's, to the file's, as "name [unit]"."""
    by_name = {name: c.name for c in columns if c.mappable for name in (c.aliases[0], c.name)}
    for name in mapping.keys() - by_name.keys():
        known = ", ".join(column.name for column in columns if column.mappable)
        raise InputError(f"catalogue.columns has the key {name!r}; use one of {known}")
    result = {column.name: column for column in columns}
    for name, target in mapping.items():
        heading, unit = split_unit(target)
        column = result[by_name[name]]
        result[column.name] = replace(
            column,
            aliases=(heading,),
            assumed_unit=unit,
            required=True,
            mapped=True,
            contested=False,
            advisory=False,
        )
    return list(result.values())
