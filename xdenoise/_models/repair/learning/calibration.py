"""Learn from a solution's misses what the neighbours add, and how large the errors really are."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.repair.learning.validation import BAND
from xdenoise._models.repair.prediction.estimates import Evidence
from xdenoise._models.repair.prediction.neighbours import REGION, Neighbours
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
_HARDER = 1.1
"""The test has fewer values than the final model, which raises its misses by up to this much."""
_LASTING = 8
"""The misses in outages from this length on show how much of an error lasts."""
_PILOTS = 3
"""So many draws show how much of an error the process itself makes last, or spread."""
_MOST_SHARED = 0.5
"""Of an error's variance, for each of the two parts that draws add."""
_SEEN_TOGETHER = 7
"""Two cells that share this many steps have a correlation that is half doubt."""
_RARELY = 10
"""In a short record, that is instead the typical cell's number of values over this."""


def doubt(seen: Mask) -> Array:
    """Return how little each cell was seen together with those that are there in its gaps."""
    there, count = seen.astype(np.float32), seen.sum(axis=1)
    beside = np.maximum(there, np.roll(there, 1, axis=1))  # stations that take turns overlap too
    shared = np.linalg.multi_dot([beside, there.T, there]) / np.maximum(there.sum(axis=0), 1)
    aided = ~seen & seen.any(axis=0)
    overlap = np.sum(shared, axis=1, where=aided) / np.maximum(aided.sum(axis=1), 1)
    # Where every cell has few values, the hidden ones already show what that costs.
    enough = min(_SEEN_TOGETHER, (np.median(count) + 1) / _RARELY)
    return np.where(aided.any(axis=1), 1 / (1 + (overlap / enough) ** 4), 0)


def unaided_variance(process: Process, count: Array) -> Array:
    """Return each cell's variance far from its `count` values, which fix its level only so well."""
    correlation = np.clip(process.autocorrelation, 0, 1)
    n_independent = np.maximum(count * (1 - correlation) / (1 + correlation), 1)
    # Their variance is too small by 1 / n, their mean is off by as much, and both are uncertain.
    return process.variance * (1 + 3 / n_independent)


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


def _band_size(misses: Array) -> float:
    """Return the standard deviation of the Gaussian whose 90% band holds as many of the misses."""
    return max(float(np.quantile(np.abs(misses), 0.9)) / BAND, TINY)


def neighbours(
    evidence: Evidence, hidden: Mask, misses: Array, positions: Array
) -> Neighbours | None:
    """Regress the `hidden` values' misses, in errors, on their surroundings, if that helps."""
    from scipy.optimize import nnls

    unknown = evidence.solution.unknown
    around = evidence.around(positions)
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
    # Without a part of its own, the error among many neighbours would vanish.
    shares[-1] = max(shares[-1], left.mean() / 2)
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

    is_amount = len(calibration.levels) > 1

    def factor(at: Mask, assumed: float) -> float:
        """Return the ratios' size, as far as it differs from the assumed by more than chance."""
        if not at.any():
            return assumed
        if is_amount:  # its total holds the sum of the variances, so that must be right
            weighted = ratios[at] * for_level[at] / _size(for_level[at])
            size = _size(weighted)
            kurtosis = float(np.mean((weighted / size) ** 4))
        else:
            size, kurtosis = _band_size(ratios[at]), 4.0
        change, chance = np.log(size / assumed), max(kurtosis - 1, 2) / 4 / worth[at].sum()
        belief = change**2 / (change**2 + 4 * chance) * at.sum() / (at.sum() + _FEW / 4)
        return assumed * float(np.exp(belief * change))

    overall = factor(np.ones(len(kinds), bool), 1.0)
    factors = np.array([factor(at, overall) for at in members])
    return replace(calibration, kind_factors=factors, loudness_powers=powers)


def draw_shares(evidence: Evidence, near: Neighbours | None, hidden: Mask, ratios: Array) -> Array:
    """Return the shares of the errors' variance that last through an outage, and span a region.

    They are what the sums of the `hidden` values' misses have beyond those of the process's draws.
    """
    tested, (cells, steps) = hidden[evidence.solution.unknown], np.nonzero(hidden)
    runs = np.cumsum(series.run_starts(hidden)[hidden])
    lasts = (series.run_lengths(hidden) >= _LASTING) & evidence.among_others[tested]
    groupings = {0: np.where(lasts, runs, 0)} if lasts.any() else {}
    if near:
        boxes = np.vstack([steps, np.nan_to_num(near.positions[:, cells]) // REGION])
        groupings[1] = 1 + np.unique(boxes, axis=1, return_inverse=True)[1].ravel()
    shares = np.zeros(2)
    if not groupings:
        return shares
    pilots = evidence.pilots(near, _PILOTS)[..., tested]
    for part, groups in groupings.items():
        real = _coherence(ratios[None], groups)
        drawn, added = (_coherence(pilots[:, at], groups) for at in (0, 1 + part))
        shares[part] = np.clip((real - drawn) / max(added - drawn, TINY), 0, _MOST_SHARED)
    return shares


def _coherence(rows: Array, groups: Index) -> float:
    """Return the share of the rows' squares that their groups' means hold. Group 0 is left out."""
    counts = np.maximum(np.bincount(groups), 1)
    of_means = sum(np.sum((np.bincount(groups, row) ** 2 / counts)[1:]) for row in rows)
    return float(of_means / (np.sum(rows[:, groups > 0] ** 2) + TINY))


def spike_factor(ratios: Array) -> float:
    """Return by how much the process understates the 90% band of single hidden values."""
    understated = _band_size(ratios) if len(ratios) else 1
    return max(understated / _HARDER, 1)


def _loudness_power(ratios: Array, loudness: Array, worth: Array) -> float:
    """Return the likeliest power, which is 1 unless the tests speak against it."""

    def deviance(power: float) -> float:
        scale = _size(ratios / loudness**power) * loudness**power
        return float(2 * worth @ np.log(scale)) + _FEW / 2 * (1 - power)

    return min((1.0, 0.5, 0.0), key=deviance) if len(ratios) else 1.0
