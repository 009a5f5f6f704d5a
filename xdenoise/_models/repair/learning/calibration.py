"""Learn from a solution's misses what the neighbours add, and how large the errors really are."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import Array, Mask
from xdenoise._models.repair.learning.validation import BAND
from xdenoise._models.repair.prediction.estimates import Evidence
from xdenoise._models.repair.prediction.neighbours import Neighbours, Surroundings
from xdenoise._models.repair.prediction.types import Calibration
from xdenoise._models.repair.process import series
from xdenoise._models.repair.process.posterior import N_KINDS
from xdenoise._models.repair.process.types import TINY, Process

_LEVELS = (0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.97)
"""The quantiles of the estimates that divide the classes of level."""
_FEW = 20
"""So many tests of one class count as much as what was assumed of it."""
_QUIETEST = 0.02
"""No level's errors are a smaller share of the usual ones: a night may yet see a flash."""
_WORTHWHILE = 0.98
"""Neighbours must cut the hidden values' squared error to this share, beyond what chance does."""
_SEEN_TOGETHER = 10
"""Two cells that share this many steps have a correlation that is half doubt."""


def doubt(seen: Mask) -> Array:
    """Return how little each cell was seen together with those that are there in its gaps."""
    there, count = seen.astype(np.float32), seen.sum(axis=1)
    beside = np.maximum(there, np.roll(there, 1, axis=1))  # stations that take turns overlap too
    shared = np.linalg.multi_dot([beside, there.T, there]) / np.maximum(there.sum(axis=0), 1)
    aided = ~seen & seen.any(axis=0)
    overlap = np.sum(shared, axis=1, where=aided) / np.maximum(aided.sum(axis=1), 1)
    # Where every cell has few values, the hidden ones already show what that costs.
    enough = min(_SEEN_TOGETHER, (np.median(count) + 1) / _SEEN_TOGETHER)
    return np.where(aided.any(axis=1), 1 / (1 + (overlap / enough) ** 2), 0)


def unaided_variance(process: Process, count: Array) -> Array:
    """Return each cell's variance far from its `count` values, which fix its level only so well."""
    correlation = np.clip(process.autocorrelation, 0, 1)
    n_independent = np.maximum(count * (1 - correlation) / (1 + correlation), 1)
    return process.variance * (1 + 2 / n_independent)


def by_level(evidence: Evidence, is_amount: bool) -> Calibration:
    """Return the size of the misses of all values, each left out in turn; for amounts, by level."""
    tests, misses, levels = evidence.left_out(slice(None))
    if np.count_nonzero(tests) < _FEW:
        return Calibration()
    misses, levels = misses[tests], levels[tests]
    classes = np.searchsorted(np.quantile(levels, _LEVELS if is_amount else []), levels)
    members = [classes == at for at in np.unique(classes)]
    usual = _size(misses)
    squares = [(at.sum() * _size(misses[at]) ** 2 + usual**2) / (at.sum() + 1) for at in members]
    return Calibration(
        levels=np.array([levels[at].mean() for at in members]),
        level_factors=np.maximum(np.sqrt(squares), _QUIETEST * usual),
    )


def _size(misses: Array) -> float:
    return max(float(np.sqrt(np.mean(misses**2))), TINY)


def neighbours(
    evidence: Evidence, hidden: Mask, misses: Array, positions: Array
) -> Neighbours | None:
    """Regress the `hidden` values' misses, in errors, on their surroundings, if that helps."""
    from scipy.optimize import nnls

    unknown = evidence.solution.unknown
    around = Surroundings(positions, ~unknown)
    features, exposures = around.describe(evidence.fields(), *np.nonzero(hidden))
    is_outage = evidence.is_outage[hidden[unknown]]

    def regress(tests: Mask, prior: Array) -> Array:
        design = features[:, tests].astype(float)
        ridge = np.diag(_FEW * np.mean(features**2, axis=1) + TINY)
        return np.linalg.solve(design @ design.T + ridge, design @ misses[tests] + ridge @ prior)

    overall = regress(np.ones_like(is_outage), np.zeros(len(features)))
    weights = np.array([regress(~is_outage, overall), regress(is_outage, overall)])
    left = (misses - np.choose(is_outage, weights @ features)) ** 2 / np.mean(misses**2)
    if not left.mean() < _WORTHWHILE - 2 * weights.size / len(misses):
        return None
    # With no cell in sight, the whole error is left.
    blind = np.sqrt(len(left)) * np.ones(len(exposures))
    shares = nnls(np.vstack([exposures.T, blind]), np.append(left, blind[0]))[0]
    shares[-1] = max(shares[-1], _QUIETEST)
    return Neighbours(positions, weights, shares)


def by_kind(
    calibration: Calibration,
    hidden: Mask,
    ratios: Array,
    kinds: NDArray[np.int8],
    for_level: Array,
    loudness: Array,
) -> Calibration:
    """Complete a calibration, given the `hidden` values' misses over the errors that it states."""
    worth = 1 / np.sqrt(series.run_lengths(hidden))  # the misses in one outage repeat each other
    members = [kinds == kind for kind in range(N_KINDS)]
    powers = np.array([_loudness_power(ratios[at], loudness[at], worth[at]) for at in members])
    ratios = ratios / loudness ** powers[kinds]

    def factor(at: Mask, assumed: float) -> float:
        """Return the ratios' size, as far as it differs from the assumed by more than chance."""
        if not at.any():
            return assumed
        # An amount's total holds the sum of the variances, so the larger ones count for more.
        weighted = ratios[at] * for_level[at] / np.sqrt(np.mean(for_level[at] ** 2))
        size = _size(weighted)
        kurtosis = np.mean((weighted / size) ** 4)
        change, chance = np.log(size / assumed), max(kurtosis - 1, 2) / 4 / worth[at].sum()
        return assumed * float(np.exp(change * change**2 / (change**2 + 4 * chance)))

    overall = factor(np.ones(len(kinds), bool), 1.0)
    factors = np.array([factor(at, overall) for at in members])
    return replace(calibration, kind_factors=factors, loudness_powers=powers)


def spike_factor(ratios: Array) -> float:
    """Return by how much the process understates the 90% band of single hidden values."""
    return max(float(np.quantile(np.abs(ratios), 0.9)) / BAND, 1) if len(ratios) else 1.0


def _loudness_power(ratios: Array, loudness: Array, worth: Array) -> float:
    """Return the likeliest power, which is 1 unless the tests speak against it."""

    def deviance(power: float) -> float:
        scale = _size(ratios / loudness**power) * loudness**power
        return float(2 * worth @ np.log(scale)) + _FEW / 2 * (1 - power)

    return min((1.0, 0.5, 0.0), key=deviance) if len(ratios) else 1.0
