"""A posterior as netCDF, in the layout that ArviZ reads."""

import io
import json
from collections.abc import Mapping
from dataclasses import asdict
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from vertrace._util.arrays import Array
from vertrace.catalogue.count_maps import CountMap
from vertrace.errors import Caveat
from vertrace.io import storage
from vertrace.results.setup import Setup
from vertrace.survey.selection import Selection

_AS_JSON = ("names", "diagnostics", "provenance")


def write_posterior(path: storage.PathLike, fields: Mapping[str, Any]) -> None:
    """From the fields of a `Posterior`."""
    setup = fields["setup"]
    groups = {
        "posterior": {name: fields["chain"][..., i] for i, name in enumerate(fields["names"])},
        "sample_stats": {"lp": fields["log_posterior"]},
    }
    texts = {key: json.dumps(fields[key]) for key in _AS_JSON}
    texts["caveats"] = json.dumps(list(map(asdict, fields["caveats"])))
    texts["setup"] = json.dumps(setup.record_for(Path(path).absolute()))
    buffer = io.BytesIO()  # HDF5 does not survive a full disk
    with h5netcdf.File(buffer, "w") as file:
        for title, variables in groups.items():
            group = file.create_group(title)
            sizes = dict(zip(("chain", "draw"), fields["log_posterior"].T.shape, strict=True))
            group.dimensions = sizes
            for axis, size in sizes.items():
                group.create_variable(axis, (axis,), data=np.arange(size))
            for name, values in variables.items():
                group.create_variable(name, ("chain", "draw"), data=values.T)
        file["posterior"].attrs.update(storage.stamp("posterior") | texts)
        if selection := setup.stored_selection:
            _write_group(file.create_group("selection"), *selection.stored())
        for index, own in enumerate(setup.counts):
            _write_group(file.create_group(f"counts_{index}"), *own.stored())
    storage.write_bytes(path, buffer.getvalue())


def read_posterior(path: storage.PathLike) -> dict[str, Any]:
    """The fields of a `Posterior`, from a file of any version."""
    with (
        storage.reading(path, "a posterior"),
        Path(path).open("rb") as raw,  # Another program may hold HDF5's lock.
        h5netcdf.File(raw, "r") as file,
        h5py.File(raw, "r") as plain,  # h5netcdf is slow to open a group of many variables.
    ):
        group = plain.get("posterior")
        attributes = {key: _unpacked(value) for key, value in group.attrs.items()} if group else {}
        storage.check_stamp(attributes, "posterior", path)
        fields = {key: json.loads(attributes[key]) for key in _AS_JSON}
        draws = [group[name][...].T for name in fields["names"]]
        fields["chain"] = np.stack(draws, -1, dtype=float)
        fields["log_posterior"] = file["sample_stats"]["lp"][...].T
        if "setup" in attributes:
            caveats = [Caveat(**caveat) for caveat in json.loads(attributes["caveats"])]
            setup = Setup(json.loads(attributes["setup"]), file=Path(path).absolute())
            if "selection" in file:
                setup.stored_selection = Selection.from_stored(*_read_group(file["selection"]))
            maps = takewhile(file.groups.__contains__, map("counts_{}".format, count()))
            setup.counts = [CountMap.from_stored(*_read_group(file[name])) for name in maps]
        else:
            caveats = list(map(_caveat_of_version_1, fields["diagnostics"]["warnings"]))
            setup = Setup.of_version_1(fields["provenance"], Path(path).absolute())
    return fields | {"caveats": caveats, "setup": setup}


def _unpacked(attribute: Any) -> Any:
    """The netCDF library, if it has saved the file anew, stores text as bytes and 1 as [1]."""
    if isinstance(attribute, np.ndarray) and attribute.size == 1:
        attribute = attribute.item()
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else attribute


def _write_group(group: Any, arrays: Mapping[str, Array], attributes: Mapping[str, Any]) -> None:
    group.attrs.update(attributes)
    for name, array in arrays.items():
        axes = {f"{name}_{axis}": size for axis, size in enumerate(array.shape)}
        group.dimensions.update(axes)
        group.create_variable(name, tuple(axes), data=array, compression="gzip")


def _read_group(group: Any) -> tuple[dict[str, Array], dict[str, Any]]:
    return {name: group[name][...] for name in group.variables}, dict(group.attrs)


def _caveat_of_version_1(warning: str) -> Caveat:
    """That version stored the words alone."""
    if " presses on " in warning:
        return Caveat("pressed_edge", warning, warning.split()[0])
    return Caveat("not_converged" if "NOT CONVERGED" in warning else "likelihood_error", warning)
