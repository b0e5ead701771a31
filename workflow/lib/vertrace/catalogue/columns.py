"""Gaia's columns, by the archive's names and then by VizieR's."""

from collections.abc import Mapping, Sequence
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
    _column("quasar_probability", ("classprob_dsc_combmod_quasar", "PQSO")),
    _measure("nu_eff", ("nu_eff_used_in_astrometry", "nueff")),
    _measure("pseudocolour", ("pseudocolour", "pscol")),
    _column("params_solved", ("astrometric_params_solved", "Solved")),
    _measure("zero_point", ("parallax_zero_point",), "mas"),
    # Any one of these tells the release. Only DR2 has the second.
    _column("epoch", ("ref_epoch",), role="release", choice="epoch"),
    _column("dr2_colour", ("astrometric_pseudo_colour",), role="release", choice="colour"),
    _column("designation", ("designation",), kind="text", role="release", choice="name"),
    _measure("dr4_zero_point", ("tentative_parallax_bias",), "mas"),
    _advisory("dr4_params", ("astrometric_params",)),
    # People cut on these, or on their having a value.
    _advisory("pm", ("pm",)),
    _advisory("pmra", ("pmra",)),
    _advisory("pmdec", ("pmdec", "pmDE")),
    _advisory("excess_noise", ("astrometric_excess_noise", "epsi")),
    _advisory("excess_noise_sig", ("astrometric_excess_noise_sig", "sepsi")),
    _advisory("radial_velocity", ("radial_velocity", "RV")),
    _advisory("match", ("angular_distance", "angDist", "j_m", "ks_m", "Jmag", "Kmag", "w1mpro")),
    # It is left over when a distance is read in its place.
    Column("unused_parallax", ("parallax", "Plx"), advisory=True, only_without="parallax"),
)
_READ = {column.name: column for column in _NAMED}
#: A trait's measurement is never advisory. If it is not among those, it has its name in `Stars`.
_OF_TRAITS = {
    name: replace(_READ[name], advisory=False)
    if name in _READ
    else _column(name, (name,), unit or None, no_nines=unit == "mag")
    for name, unit in TRAIT_COLUMNS.items()
}
GAIA = tuple(sorted((_READ | _OF_TRAITS).values(), key=lambda column: column.advisory))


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
