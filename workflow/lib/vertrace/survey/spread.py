"""The Astrometric Spread Function: the parallax error by sky pixel and G."""

from dataclasses import dataclass

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace._util.paths import DATA
from vertrace.io import storage


@dataclass(frozen=True, eq=False)
class Spread:
    """A factor for the scan geometry in each pixel, times a function of G."""

    geometry: Array
    g: Array
    #: In mas, where `geometry` is 1.
    error: Array
    origin: str

    @classmethod
    def embedded(cls) -> "Spread":
        """The one that is shipped."""
        g, error = np.loadtxt(DATA / "parallax_error_vs_g.csv", delimiter=",", skiprows=1).T
        geometry = np.load(DATA / "scan_geometry.npy").astype(float)
        return cls(geometry, g, error, "embedded: the EDR3 scanning law, scaled to field stars")

    def __call__(self, l: Array, b: Array, g: Array) -> Array:
        """The error of each star, in mas."""
        return self.at_median_geometry(g) * self.geometry[sky.pixel_of(l, b, len(self.geometry))]

    def at_median_geometry(self, g: Array) -> Array:
        """Beyond the table the error stays at its last value."""
        return np.exp(np.interp(g, self.g, np.log(self.error)))

    def save(self, path: storage.PathLike) -> None:
        """As HDF5."""
        arrays = {"geometry": self.geometry, "g": self.g, "error": self.error}
        storage.write_arrays(path, "spread", arrays, {"origin": self.origin})

    @classmethod
    def load(cls, path: storage.PathLike) -> "Spread":
        """The reverse of `save`."""
        arrays, attributes = storage.read_arrays(path, "spread")
        return cls(**arrays, origin=attributes["origin"])
