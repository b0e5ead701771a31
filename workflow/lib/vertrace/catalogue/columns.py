"""Gaia's columns, by the archive's names and then by VizieR's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from vertrace.errors import InputError
from vertrace.io.readers.columns import Column, split_unit

GAIA = (
    Column("source_id", ("source_id", "Source"), kind="identifier"),
    Column("ra", ("ra", "RA_ICRS", "RAJ2000", "_RAJ2000", "RAdeg", "_RA.icrs"), "deg"),
    Column("dec", ("dec", "DE_ICRS", "DEJ2000", "_DEJ2000", "DEdeg", "_DE.icrs"), "deg"),
    Column("l", ("l", "GLON", "_Glon"), "deg"),
    Column("b", ("b", "GLAT", "_Glat"), "deg"),
    Column("g", ("phot_g_mean_mag", "Gmag", "g"), required=True, contested=True),
    Column("parallax", ("parallax", "Plx"), "mas"),
    Column("parallax_error", ("parallax_error", "e_Plx"), "mas"),
    Column("distance", ("distance",), "kpc"),
    Column("ruwe", ("ruwe",)),
    Column("bp_rp", ("bp_rp", "BP-RP")),
    Column("flux_excess", ("phot_bp_rp_excess_factor", "E(BP/RP)", "E_BP_RP_")),
    Column("nu_eff", ("nu_eff_used_in_astrometry", "nueff")),
    Column("pseudocolour", ("pseudocolour", "pscol")),
    Column("params_solved", ("astrometric_params_solved", "Solved")),
)


def with_mapping(columns: Sequence[Column], mapping: Mapping[str, str]) -> list[Column]:
    """`mapping` goes from our name, or the archive's, to the file's, as "name [unit]"."""
    by_name = {name: c.name for c in columns for name in (c.aliases[0], c.name)}
    for name in mapping.keys() - by_name.keys():
        known = ", ".join(column.name for column in columns)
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
        )
    return list(result.values())
