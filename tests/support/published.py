"""Small files in the layouts of the published maps. Each varies across the ICRS sky."""

import h5py
import healpy as hp
import numpy as np

from vertrace.io.downloads.dataverse import PUBLISHED


def centres(nside):
    return hp.pix2ang(nside, np.arange(12 * nside**2), nest=True, lonlat=True)


def transits(ra, dec):
    return np.where(dec > 27, 30, 9)


def subset_logit(ra, dec, g):
    return 1 + 2 * np.sin(np.radians(2 * ra)) + np.sin(np.radians(dec)) - 0.3 * (g - 15)


def precision(ra, dec):
    return 2 + np.cos(np.radians(ra)) * np.cos(np.radians(dec)) + 0.5 * np.sin(np.radians(dec))


def write_maps(folder):
    """Returns the paths by role."""
    paths = {
        role: folder / name for files in PUBLISHED.values() for role, (_, name) in files.items()
    }
    with h5py.File(paths["source"], "w") as file:
        file["g_grid"] = np.linspace(0, 25, 26)
        file["n_field"] = np.full(12, 1000)  # DR2's, which must not be used
        file["ab_alpha_percentiles"] = np.full((2, 26, 5), 5.0)
        file["ab_beta_percentiles"] = np.full((2, 26, 5), 4.0)
    with h5py.File(paths["transits"], "w") as file:
        file["n_field"] = transits(*centres(128))
    with h5py.File(paths["subset"], "w") as file:
        g = np.arange(5.5, 22)
        file["x"] = subset_logit(*centres(32), g[:, None])[:, None, :]
        file["x"].attrs.update(Mlim=[5.0, 22.0], Clim=[-100.0, 100.0])
    with h5py.File(paths["asf"], "w") as file:
        magnitude = np.arange(5, 21, 0.1)
        file["magbin"] = magnitude
        for name in ("varal_50", "varal_16", "varal_84"):
            file[name] = 10 ** (0.4 * (magnitude + 0.05 - 18))
        file["r_50"] = file["good_frac_50"] = np.ones(len(magnitude))
        file["nside"] = 32
        row, column = np.triu_indices(5)
        upper = np.column_stack([np.arange(15), row, column])
        file["matrix_map"] = np.vstack([upper, upper[:, [0, 2, 1]]])
        diagonal = np.where(row == column, np.where(row == 2, 1.0, 7.0), 0.0)
        file["D/0"] = precision(*centres(32))[:, None] * diagonal
    return paths


def publish(server, folder):
    paths = write_maps(folder)
    for files in PUBLISHED.values():
        server.files |= {key: paths[role].read_bytes() for role, key in files.items()}
