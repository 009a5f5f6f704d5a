"""What the cells nearby say about a gap, beyond what the patterns know.

The residuals of the seen cells are smoothed at six scales, each taking what the coarser ones left
(multilevel B-splines). So is the map of the cells' levels, whose fine detail is mostly chance where
cells have few values. The hidden values give each scale its weight, and tell how the error grows
as more of the surroundings are missing.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xdenoise._math.types import Array, Index, Mask
from xdenoise._runtime.layout import even_slices

SPACINGS = (32, 16, 8, 4, 2, 1)
"""Of the knots, in usual distances between two cells."""
REGION = 16
"""The spacing at which sums over the hidden values check the draws."""
_DAMPING = 0.1
"""A knot that sees this share of its cells believes half of what they say."""
_STRIP_VALUES = 2**18
"""Keeps the features of a strip of steps to 20 MB."""


@dataclass(frozen=True)
class Neighbours:
    """How to correct estimates, in units of their errors."""

    positions: Array
    """Axes by cells, in usual distances between two cells. NaN where unknown."""
    weights: Array
    """For short gaps and for outages: by the features of the fields, and of the levels."""
    shares: Array
    """Of an error's variance: what each spacing adds where it sees no cell, and last the rest."""


class Surroundings:
    """The cells' tents around the knots of each spacing, and which cells are `seen`.

    `levels` are the cells' usual values, and `spread` their residuals' deviations in those units.
    """

    def __init__(self, positions: Array, seen: Mask, levels: Array, spread: Array) -> None:
        self._tents = [_tents(positions / spacing) for spacing in SPACINGS]
        self._whole = [np.maximum(tents.sum(axis=0), 1e-6)[:, None] for tents in self._tents]
        self._seen = seen
        placed = ~np.isnan(positions).any(axis=0)
        pairs = zip(self._tents, self._whole, strict=True)
        smooth = np.array([tents @ (tents.T @ levels / whole[:, 0]) for tents, whole in pairs])
        self._detail = np.where(placed, (levels - smooth) / spread, 0).astype(np.float32)

    def _weights(self, level: int, seen: Mask) -> tuple[Array, Array]:
        """Return the seen weight at each knot, and each cell's exposure: 1 if none is seen."""
        tents = self._tents[level]
        weights = tents.T @ seen.astype(np.float32)
        return weights, (1 - tents @ (weights / self._whole[level])) ** 2

    def describe(self, fields: Sequence[Array], cells: Index, steps: Index) -> tuple[Array, Array]:
        """Return the features of the `fields` at these gaps, and the gaps' exposures."""
        taken, steps = np.unique(steps, return_inverse=True)
        seen = self._seen[:, taken]
        left = [np.where(seen, field[:, taken], 0).astype(np.float32) for field in fields]
        features, exposures = [], []
        for level, tents in enumerate(self._tents):
            weights, exposure = self._weights(level, seen)
            exposures.append(exposure[cells, steps])
            for field in left:
                smooth = tents @ (tents.T @ field / (weights + _DAMPING * self._whole[level]))
                field -= smooth * seen
                features.append(smooth[cells, steps])
        features += list(self._detail[:, cells])
        return np.array(features), np.array([*exposures, np.ones(len(cells), np.float32)])

    def correct(
        self, neighbours: Neighbours, fields: Sequence[Array], is_outage: Mask
    ) -> tuple[Array, Array]:
        """Return, for each gap, the correction and the share of its variance that is left."""
        gaps = ~self._seen
        which = np.zeros(gaps.shape, np.int8)
        which[gaps] = is_outage
        correction, left = np.zeros((2, *gaps.shape), np.float32)
        for strip in even_slices(gaps.shape[1], _STRIP_VALUES // len(gaps)):
            cells, steps = np.nonzero(gaps[:, strip])
            at = cells, steps + strip.start
            features, exposures = self.describe(fields, *at)
            correction[at] = np.choose(which[at], neighbours.weights @ features)
            left[at] = neighbours.shares @ exposures
        return correction[gaps], left[gaps]

    def colour(self, shares: Array, noise: Callable[[int], Array]) -> Array:
        """Return noise of variance one, which nearby cells share as they share their errors."""
        result, variance = np.sqrt(shares[-1]) * noise(len(self._seen)), shares[-1]
        for level in np.flatnonzero(shares[:-1]).tolist():
            share = shares[level] * self._weights(level, self._seen)[1]
            result += np.sqrt(share) * self._smooth_noise(level, noise)
            variance = variance + share
        return np.asarray(result / np.sqrt(variance))

    def regional(self, noise: Callable[[int], Array]) -> Array:
        """Return noise of variance one, which a `REGION` shares."""
        return self._smooth_noise(SPACINGS.index(REGION), noise)

    def _smooth_noise(self, level: int, noise: Callable[[int], Array]) -> Array:
        tents = self._tents[level]
        norms = np.sqrt(tents.power(2).sum(axis=1))[:, None]
        smooth = tents @ noise(tents.shape[1]) / np.maximum(norms, 1e-6)
        return smooth if norms.all() else np.where(norms > 0, smooth, noise(len(norms)))


def _tents(positions: Array) -> Any:
    """Return the sparse weights, cells by knots, of linear interpolation from a unit lattice."""
    from scipy.sparse import csr_array

    placed = np.flatnonzero(~np.isnan(positions).any(axis=0))
    box, within = np.divmod(positions[:, placed].T[:, None], 1)
    corners = np.array(list(itertools.product((0, 1), repeat=len(positions))))
    weights = np.where(corners, within, 1 - within).prod(axis=2).astype(np.float32)
    knots = (box - box.min(axis=0) + corners).astype(np.int64).reshape(-1, len(positions))
    _, columns = np.unique(
        np.ravel_multi_index(knots.T, knots.max(axis=0) + 1), return_inverse=True
    )
    shape = positions.shape[1], columns.max() + 1
    return csr_array((weights.ravel(), (np.repeat(placed, len(corners)), columns)), shape)
