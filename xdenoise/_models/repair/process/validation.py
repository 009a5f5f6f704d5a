"""Hide observed values as the record's own gaps do, and see how far the estimates miss them."""

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import Array, Mask
from xdenoise._models.repair.process.posterior import N_KINDS

_HIDDEN = 0.08
"""The most that is hidden in the shapes of the gaps: more would make the test harder than they."""
_HIDDEN_POINTS = 0.02
"""Hidden singly, so that a record without gaps is tested too."""
_ENOUGH_POINTS = 2000
"""They fix an error to 2%. A small record hides up to three times the share to come nearer."""
_KEPT = 4
"""Nothing is hidden in a cell that would be left with fewer values."""
_COVERAGE = 0.9
"""Standard errors are scaled so that the Gaussian band of this level holds the hidden values."""
_FEW = 50
"""This many hidden values of one kind count as much as those of all kinds together."""


def hide(gaps: Mask, rng: np.random.Generator) -> Mask:
    """Choose values to test on: the record's own gaps moved elsewhere, and a few single ones."""
    n_cells, n_time = gaps.shape
    shift = n_time * 3 // 8
    moved = np.roll(gaps[rng.permutation(n_cells)], shift, axis=1)
    share = _HIDDEN * np.count_nonzero(~gaps) / max(int(np.sum(moved & ~gaps)), 1)
    # Thin them run by run, so that outages keep their length, and empty steps stay empty.
    runs = np.cumsum(moved & ~np.roll(moved, 1, axis=1)).reshape(gaps.shape)
    kept = (rng.random(runs.max() + 1) < share)[runs]
    empty = moved.all(axis=0)
    kept[:, empty] = (rng.random(n_time + 1) < share)[np.cumsum(~empty)][empty]
    singly = np.clip(_ENOUGH_POINTS / gaps.size, _HIDDEN_POINTS, 3 * _HIDDEN_POINTS)
    hidden = (moved & kept | (rng.random(gaps.shape) < singly)) & ~gaps
    hidden[(~gaps & ~hidden).sum(axis=1) < _KEPT] = False
    return hidden


def calibrate(ratios: Array, kinds: NDArray[np.int8]) -> Array:
    """Return the factor on the standard errors of each kind, given the misses in units of them."""
    band = NormalDist().inv_cdf((1 + _COVERAGE) / 2)

    def factor(own: Array, prior: float, weight: float) -> float:
        found = float(np.quantile(own, _COVERAGE)) / band if len(own) else prior
        return (len(own) * found + weight * prior) / (len(own) + weight)

    overall = factor(ratios, 1.0, _FEW / 10)
    return np.array([factor(ratios[kinds == kind], overall, _FEW) for kind in range(N_KINDS)])
