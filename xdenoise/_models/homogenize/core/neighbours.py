"""Choose each station's neighbours, and weigh them to predict it (ordinary kriging).

The weights sum to one at every step, so whatever all stations share cancels in a departure.
Likeness is measured on changes over a few steps, which jumps and drift barely touch.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import Array, Index, Mask
from xdenoise._runtime.layout import CORE_VALUES, even_slices

FEWEST = 2
"""With one neighbour, nothing says which of the two has jumped."""
LEAST_CORRELATION = 0.2
"""Below this a neighbour explains under a twentieth of the variance."""
_BEST = 10
_MOST = 20
"""Beyond the best, a neighbour is taken only for steps that have fewer than `_ENOUGH`."""
_ENOUGH = 4
_SIGNIFICANT = 4.0
"""Standard errors of a correlation: enough that thousands of unrelated stations give none."""
_CHANGES = 200
"""Changes are taken over this share of the record, since slow likeness matters most."""
_NUGGET = 0.4
"""Added to the variance of each difference, as a share: each neighbour has unfound faults too."""


@dataclass(frozen=True)
class Neighbours:
    """One station's neighbours, and their weights for each pattern of gaps among them."""

    index: Index
    table: NDArray[np.float32]
    """Patterns by neighbours."""
    variances: Array
    """The relative variance of the departure for each pattern: infinite if it cannot be used."""
    pattern: NDArray[np.int32]
    """That of each step."""
    mean_weights: dict[int, float]
    """By neighbour."""

    @property
    def weights(self) -> Array:
        """Neighbours by steps."""
        return self.table.take(self.pattern, axis=0).T

    @property
    def variance(self) -> Array:
        """That of each step."""
        return self.variances[self.pattern]

    @property
    def usable(self) -> Mask:
        """The steps at which the station and enough neighbours have values."""
        return np.isfinite(self.variance)

    def predict(self, values: Array) -> Array:
        """Return the weighted mean of the neighbours' rows, which hold any number in their gaps."""
        return np.einsum("kt,kt->t", self.weights, values[self.index])


def find(anomalies: Array, present: Mask) -> dict[int, Neighbours]:
    """Return the neighbours of every station that has enough of them."""
    lag = max(anomalies.shape[1] // _CHANGES, 1)
    changes, known = _changes(anomalies, present, lag)
    found = {}
    for strip in even_slices(len(changes), max(CORE_VALUES // len(changes), 16)):
        correlations = _correlations(changes, known, strip, lag)
        for station, correlation in enumerate(correlations, strip.start):
            correlation[station] = 0
            index = _choose(correlation, present, station)
            if len(index) >= FEWEST:
                group = np.append(station, index)
                covariance = _covariance_of_differences(changes[group], known[group])
                found[station] = _krige(index, covariance, present[group])
    return found


def _changes(anomalies: Array, present: Mask, lag: int) -> tuple[Array, Array]:
    """Return the centred changes with spikes cut down, and 1 where they are known."""
    known = present[:, lag:] & present[:, :-lag]
    changes = np.where(known, anomalies[:, lag:] - anomalies[:, :-lag], 0)
    for row, there in zip(changes, known, strict=True):
        if there.any():
            centred = row[there] - np.median(row[there])
            limit = 2 * np.quantile(np.abs(centred), 0.9)
            row[there] = np.clip(centred, -limit, limit)
    return changes, known.astype(float)


def _correlations(changes: Array, known: Array, strip: slice, lag: int) -> Array:
    """Return those of some stations with all, on their common steps; 0 if they may be chance."""
    squares = changes**2
    scale = np.sqrt((squares[strip] @ known.T) * (known[strip] @ squares.T))
    correlation = changes[strip] @ changes.T / np.where(scale > 0, scale, np.inf)
    # Changes that overlap are between independent and `lag` times redundant.
    independent = known[strip] @ known.T / np.sqrt(lag)
    chance = np.tanh(_SIGNIFICANT / np.sqrt(np.maximum(independent - 3, 1e-3)))
    return np.where(correlation > np.maximum(chance, LEAST_CORRELATION), correlation, 0)


def _choose(correlation: Array, present: Mask, station: int) -> Index:
    """Return the best neighbours, and the next best for the steps that those leave thin."""
    ranked = np.argsort(-correlation)[: np.count_nonzero(correlation)]
    chosen, others = ranked[:_BEST], ranked[_BEST:]
    while len(chosen) < _MOST and len(others):
        thin = present[station] & (present[chosen].sum(axis=0) < _ENOUGH)
        covered = present[np.ix_(others, thin)].sum(axis=1)
        if not covered.any():
            break
        best = np.argmax(covered >= covered.max() / 2)
        chosen, others = np.append(chosen, others[best]), np.delete(others, best)
    return chosen


def _covariance_of_differences(changes: Array, known: Array) -> Array:
    """Return the covariance of the other rows' differences from the first."""
    differences = (changes[1:] - changes[0]) * known[1:] * known[0]
    common = (known[1:] * known[0]) @ known[1:].T
    covariance = differences @ differences.T / np.maximum(common, 1)
    # Each pair has its own steps, so the matrix may have negative eigenvalues.
    eigenvalues, vectors = np.linalg.eigh(covariance)
    covariance = (vectors * np.abs(eigenvalues)) @ vectors.T
    # A copy of the station differs by nothing, and still must not take all the weight.
    nugget = _NUGGET * np.diag(covariance) + 1e-6 * np.mean(changes**2)
    return covariance + np.diag(nugget)


def _krige(index: Index, covariance: Array, present: Mask) -> Neighbours:
    """Solve for the weights of least variance. `present` has the station itself first."""
    codes = 2 ** np.arange(len(index)) @ (present[1:] & present[0])
    _, first, pattern = np.unique(codes, return_index=True, return_inverse=True)
    there = (present[1:, first] & present[0, first]).T
    there &= there.sum(axis=1, keepdims=True) >= FEWEST
    both = there[:, :, None] & there[:, None, :]
    systems = np.where(both, covariance / np.trace(covariance), np.eye(len(index)))
    solved = np.linalg.solve(systems, there[:, :, None].astype(float))[:, :, 0]
    precision = solved.sum(axis=1)
    variances = np.divide(1, precision, out=np.full(len(there), np.inf), where=precision > 0)
    table = solved / np.where(precision > 0, precision, 1)[:, None]
    counts = np.bincount(pattern) * (precision > 0)
    means = dict(zip(index.tolist(), counts @ table / max(counts.sum(), 1), strict=True))
    return Neighbours(index, table.astype(np.float32), variances, pattern.astype(np.int32), means)
