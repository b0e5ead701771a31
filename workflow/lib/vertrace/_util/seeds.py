"""Random streams that depend on a seed and a name, and not on the order in which jobs run."""

import hashlib

import numpy as np


def derive_seed(seed: int, *names: object) -> int:
    text = "/".join(str(part) for part in (seed, *names))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:7], "big")


def random_stream(seed: int, *names: object) -> np.random.Generator:
    return np.random.default_rng(derive_seed(seed, *names))
