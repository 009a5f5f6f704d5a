"""The combinations of the scores that the smoother filters, and what is known of them jointly."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xdenoise._math.types import Array
from xdenoise._models.denoise.smoother.cycles import cycle_directions
from xdenoise._models.denoise.smoother.lags import lagged_moments, without_empty_steps
from xdenoise._models.denoise.stats import outliers
from xdenoise._models.denoise.stats.correlations import both_sides, directions
from xdenoise._models.denoise.stats.persistence import persistent_variates
from xdenoise._models.denoise.stats.rank import canonical_variates, significance_level
from xdenoise._models.denoise.stats.refinement import refine
from xdenoise._models.denoise.types import Moments
from xdenoise._runtime.batches import Calls

_ALPHA = 0.05
"""Laxer than a projection's level, since the filter takes most of a false mode out again."""
_PERSISTENT_ALPHA = 0.01
"""As for a projection, since a false mode without a peak would be kept whole."""
_LEVEL = 0.15
"""About the chance that the best of the white series passes, and then it keeps very little."""


@dataclass(frozen=True)
class Variates:
    """The dynamic canonical variates, the other working directions, then the further scores."""

    axes: Array
    """Orthonormal columns over the scores."""
    rank: int
    """How many are dynamic."""
    n_mixed: int
    """How many come before the further scores."""
    squared_correlations: Array
    unpredictable: Array
    """The covariance, in scores, that no neighbouring step explains. It bounds the noise's."""
    chance: Array
    """The log-likelihood ratio (`Q`) that each must beat before it counts as having memory."""


def find_variates(moments: Moments, lags: int) -> Calls[Variates]:
    """Split the working scores into dynamic and white directions, as the canonical estimator."""
    m, k, n_steps = moments.n_working, len(moments.variances), moments.spectrum.n_steps
    offsets = both_sides(lags, m, n_steps)
    squared, found, rank, p_values = yield from canonical_variates(moments, offsets, lags, _ALPHA)
    # Any memory at all needs firmer evidence, so that white noise gives no modes. A short record
    # cannot supply as much.
    strict = 1 / n_steps
    rank = rank if p_values[0] < strict else 0

    dynamic = yield from refine(moments.working, found[:, :rank], m, lags)
    axes, rank, m = _with_cycles(moments, dynamic, lags)

    # The best of k white series reaches 2 log k, and the best combination of j of them 2j more.
    chance = np.full(k, 2 * np.log(k / (_LEVEL if rank else strict)))
    chance[:m] += 2 * np.arange(m)[::-1]
    chance *= 1 + outliers.volatility_clustering(moments, lags)
    chance[:rank] = 0
    return Variates(axes, rank, m, squared, _unpredictable(moments, axes[:, :rank], lags), chance)


def find_persistent_variates(moments: Moments, lags: int) -> Variates:
    """Split them into directions that do and do not remember beyond the noise's memory."""
    level = significance_level(_PERSISTENT_ALPHA, moments.spectrum.n_steps)
    squared, found, _ = persistent_variates(moments, lags, level, None)
    axes, rank, m = _with_cycles(moments, found, lags)
    chance = np.where(np.arange(len(axes)) < rank, 0, 2 * np.log(len(axes) / _PERSISTENT_ALPHA))
    return Variates(axes, rank, m, squared, _unpredictable(moments, axes[:, :rank], lags), chance)


def _with_cycles(moments: Moments, dynamic: Array, lags: int) -> tuple[Array, int, int]:
    """Complete the `dynamic` axes to a basis of all scores, and make them span any cycles too.

    Return the axes, how many are dynamic, and how many come before the further scores.
    """
    (m, rank), k = dynamic.shape, len(moments.variances)
    axes: Array = np.eye(k)
    axes[:m, :m] = np.linalg.qr(dynamic, mode="complete")[0]
    if moments.scores is None or not (cycles := cycle_directions(moments, axes[:, :rank])).size:
        return axes, rank, m
    both, rest = np.linalg.qr(np.hstack([cycles, axes[:, :rank]]))[0], axes[:, rank:]
    count = both.shape[1] - rank
    offsets = both_sides(lags, rank + count, moments.spectrum.n_steps)
    lagged = lagged_moments(moments, both, len(offsets))
    squared, rotation = directions(lagged, np.eye(rank + count), offsets)
    # The axes nearest to the cycles make room, and the others turn as little as possible.
    rest = np.delete(rest, np.argsort(np.sum((both.T @ rest) ** 2, axis=0))[-count:], axis=1)
    left, _, right = np.linalg.svd(rest - both @ (both.T @ rest), full_matrices=False)
    # A variate that was a noisy cycle leaves only its noise.
    chance = _largest_by_chance(m, len(offsets) * (rank + count), moments)
    rank = max(rank, int(np.sum(squared > chance)))
    return np.hstack([both @ rotation, left @ right]), rank, min(m + count, k)


def _unpredictable(moments: Moments, dynamic: Array, lags: int) -> Array:
    """Return the covariance of what the dynamic variates' neighbours do not explain of the scores.

    One variate may drive another whose own spectrum is flat; only this shows that it is signal.
    """
    rank, n_steps = dynamic.shape[1], moments.spectrum.n_steps
    if not rank:
        return np.eye(len(dynamic))
    offsets = both_sides(lags, rank, n_steps)
    lagged = without_empty_steps(moments, lagged_moments(moments, dynamic, len(offsets)))
    squared, rotation = directions(lagged, np.eye(rank), offsets)

    n_targets = max(moments.n_working, rank) - np.arange(rank)
    chance = np.minimum(_largest_by_chance(n_targets, len(offsets) * rank, moments), 0.99)
    explained = np.maximum(squared - chance, 0) / (1 - chance)
    return np.eye(len(dynamic)) - (dynamic @ rotation * explained) @ (dynamic @ rotation).T


def _largest_by_chance(n_targets: ArrayLike, n_regressors: int, moments: Moments) -> Array:
    """Return about the largest squared canonical correlation of unrelated series."""
    return (np.sqrt(n_targets) + np.sqrt(n_regressors)) ** 2 / max(moments.pairs[1:].max(), 1)
