"""The gaps given all the other values: their mean, their variance, and a draw."""

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.repair.process import bands
from xdenoise._models.repair.process.precision import Precision
from xdenoise._models.repair.process.series import distinct_rows, run_lengths
from xdenoise._models.repair.process.types import TINY

TOLERANCE = 0.01
"""The solver stops when it is about this share of a standard error from the answer."""
ROUGH = 0.04
"""The same while the model, or the set of spikes, is still changing."""
DRAWN = 0.1
"""The same for a draw, whose variance this leaves 1% short."""
_WORST = 5
"""No single gap may be further off than this many times the tolerance."""
_MOST_ITERATIONS = {TOLERANCE: 2000, DRAWN: 2000, ROUGH: 40}
"""A rough solution is carried on by the next one."""
_UNSEEN = 0.5
"""With more than this share of its pattern missing, a score is an unknown of its own."""
_LENGTHS = (4, 64)
"""Gaps from these lengths on are outages, and outages that outlast the model's lags by far."""
_EMPTY = 0.9
"""A step that lacks this share of its cells counts as empty."""
_BATCH_VALUES = 2**20
"""Keeps a temporary array to 8 MB."""
N_KINDS = 6
"""Gaps are of three lengths, and among observed cells or not."""


class Posterior:
    """The mean is exact: it minimises `y'Qy`, by conjugate gradients.

    The covariance is approximate, and also serves as the preconditioner. It has one part for each
    cell's gaps, given all other cells, and one for each score, where its pattern is mostly missing.
    """

    def __init__(self, precision: Precision, gaps: Mask) -> None:
        self.precision, self._gaps = precision, gaps
        self.inflation = _inflation(precision, gaps)
        self.converged = True
        """Whether the last solution reached its tolerance."""
        self._factorize()

    def update(self, steps: Index) -> None:
        """Take in a change to the array of gaps at these steps."""
        if self.precision.same_step is not None:
            self.inflation[:, steps] = _inflation(self.precision, self._gaps[:, steps])
        self._factorize()

    def distance(self, anomalies: Array) -> Array:
        """Return how many standard deviations each value lies from what the others predict."""
        distance = self.precision(anomalies)
        distance /= np.sqrt(self.precision.cell_taps[:, :1]).astype(anomalies.dtype)
        if self.precision.same_step is not None:
            distance *= np.sqrt(self.inflation)
        return distance

    def single_errors(self, cells: slice) -> Array:
        """Return the standard deviations that `distance` counts in."""
        return np.sqrt(self.inflation[cells] / self.precision.cell_taps[cells, :1])

    def _factorize(self) -> None:
        precision, gaps = self.precision, self._gaps
        self._cells: Array = np.empty(0)  # the old factor goes before the new one comes
        self._at = np.flatnonzero(gaps)
        dtype = precision.patterns.dtype
        self._cells = bands.factorize(bands.band(precision.cell_taps, gaps))
        missing = np.minimum((precision.patterns * precision.filters) @ gaps.astype(dtype), 1)
        self._unseen = missing > _UNSEEN
        self._missing = share = missing[self._unseen].astype(float)
        # The energy of a pattern cut to the gaps: that of its score, and that of its ragged edge.
        energy = bands.band(precision.mode_taps, self._unseen, share)
        energy += bands.band(precision.pattern_taps, self._unseen, np.sqrt(share * (1 - share)))
        self._modes = bands.factorize(energy)

    def complete(self, anomalies: Array, tolerance: float = TOLERANCE) -> None:
        """Set the gaps of `anomalies` to their mean, starting from what they hold."""
        if not len(self._at):
            return
        anomalies[self._gaps] -= self._solve(self.precision(anomalies).ravel()[self._at], tolerance)

    def exact_draw(self, of_scores: Array, of_residuals: Array) -> Array:
        """Return the errors that go with this white noise: `Q⁻¹B'ε` has the covariance `Q⁻¹`."""
        pull = self.precision.root_times(of_scores, of_residuals)
        return self._solve(pull.ravel()[self._at], DRAWN)

    def _solve(self, residual: Array, tolerance: float) -> Array:
        """Return the exact covariance times a vector over the gaps, which is overwritten."""
        direction = self._covariance_times(residual)
        size, image = float(residual @ direction), direction
        change, spread = np.zeros_like(residual), np.zeros(self._gaps.shape, residual.dtype)
        for _ in range(_MOST_ITERATIONS[tolerance]):
            worst = float(np.max(residual * image, initial=0)) / _WORST**2
            self.converged = size <= tolerance**2 * len(image) and worst <= tolerance**2
            if self.converged:
                break
            spread.ravel()[self._at] = direction
            image = self.precision(spread).ravel()[self._at]
            length = size / float(direction @ image)
            change += length * direction
            residual -= length * image
            image = self._covariance_times(residual)
            size, previous = float(residual @ image), size
            direction = image + size / previous * direction
        return change

    def _covariance_times(self, vector: Array) -> Array:
        result = bands.solve(self._cells, vector)
        if len(self._missing):
            spread = np.zeros(self._gaps.shape, vector.dtype)
            spread.ravel()[self._at] = vector
            scores = (self.precision.patterns @ spread)[self._unseen]
            result += self._lift(self.precision.patterns, bands.solve(self._modes, scores))
        return result

    def _lift(self, patterns: Array, unseen: Array) -> Array:
        """Return, at the gaps, the sum of `patterns` with these values for the unseen scores."""
        scores = np.zeros(self._unseen.shape, patterns.dtype)
        scores[self._unseen] = unseen
        return (patterns.T @ scores).ravel()[self._at]

    def rough_draw(self, rng: np.random.Generator) -> Array:
        """Return errors of the approximate covariance, which take no solution."""
        shared = self._lift(self.precision.patterns, bands.draw(self._modes, rng))
        return bands.draw(self._cells, rng) * np.sqrt(self._own_share()) + shared

    def _own_share(self) -> Array:
        """Return the share of a cell's own variance that the unseen scores do not count again."""
        leverage = self.precision.patterns * self.precision.filters
        return np.clip(1 - self._lift(leverage, self._missing), 0, 1)

    def errors(self) -> tuple[Array, NDArray[np.int8]]:
        """Return each gap's standard error, and which of the `N_KINDS` it is."""
        own = bands.variances(self._cells)
        variance = own * self._own_share()
        variance += self._lift(self.precision.patterns**2, bands.variances(self._modes))
        # Each of the two leaves out a dependence that the other counts.
        variance = np.maximum(variance, own * self.inflation[self._gaps])
        kinds = np.digitize(run_lengths(self._gaps), _LENGTHS).astype(np.int8)
        alone = np.broadcast_to(self._gaps.mean(axis=0) > _EMPTY, self._gaps.shape)[self._gaps]
        return np.sqrt(variance), kinds + alone * np.int8(N_KINDS // 2)


def _inflation(precision: Precision, gaps: Mask) -> Array:
    """Return by what factor each value's variance grows because others at its step are missing.

    It is large where two stations nearly repeat each other, and the other one is down.
    """
    if (block := precision.same_step) is None:
        return np.broadcast_to(1.0, gaps.shape)
    block = block / np.sqrt(np.outer(np.diag(block), np.diag(block))) + TINY**2 * np.eye(len(block))
    distinct, which = distinct_rows(gaps.T)
    factors, counts = np.ones(distinct.shape), distinct.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        for some in np.array_split(rows, 1 + len(rows) * count * len(block) // _BATCH_VALUES):
            cells = np.nonzero(distinct[some])[1].reshape(len(some), count)
            inverse = np.linalg.inv(block[cells[:, :, None], cells[:, None]])
            lost = np.einsum("smc,smc->sc", block[cells], inverse @ block[cells])
            factors[some] = 1 / np.maximum(1 - lost, TINY)
            factors[some[:, None], cells] = np.diagonal(inverse, axis1=1, axis2=2)
    return np.maximum(factors, 1)[which].T
