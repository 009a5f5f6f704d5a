"""Random numbers that depend on what they are for, and not on the order of the work."""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Index

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIXES = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
"""The step and the output function of SplitMix64 (Steele, Lea and Flood, 2014)."""


@dataclass(frozen=True)
class Draws:
    """How many draws are wanted, and their seed."""

    size: int
    seed: tuple[int, ...]

    def generator(self, draw: int, *place: int) -> np.random.Generator:
        """Return the stream of one draw at one `place`, such as a label and a block of steps."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(draw, *place)))


def normals_by_cell(rng: np.random.Generator, n_rows: int, cells: Index) -> Array:
    """Return standard normals in which a cell's column does not depend on the other `cells`."""
    from scipy.special import ndtri

    key = rng.integers(2**64, dtype=np.uint64)
    counter = np.arange(n_rows, dtype=np.uint64)[:, None] + (cells.astype(np.uint64) << 32)
    bits = key + counter * _GOLDEN
    for shift, factor in _MIXES:
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return np.asarray(ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52))
