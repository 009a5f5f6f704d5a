"""The combinations of the scores that the smoother filters, and what is known of them jointly."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xdenoise._estimators.smoother.cycles import cycle_directions
from xdenoise._estimators.smoother.spectra import without_empty_steps
from xdenoise._estimators.stats import outliers
from xdenoise._estimators.stats.correlations import both_sides, directions
from xdenoise._estimators.stats.rank import choose_rank
from xdenoise._estimators.stats.subspaces import block_toeplitz, neighbours
from xdenoise._estimators.types import Array, Moments

ALPHA = 0.05
"""Laxer than a projection's level, since the filter takes most of a false mode out again."""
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


def find_variates(moments: Moments, lags: int) -> Variates:
    """Split the working scores into dynamic and white directions, as the canonical estimator."""
    m, k, n_steps = moments.n_working, len(moments.variances), moments.spectrum.n_steps
    white, change = outliers.whiten(moments.damped[:, :m, :m])
    offsets = both_sides(lags, m, n_steps)
    inflation = 1 + outliers.volatility_clustering(moments, lags)
    squared, rotation = directions(white, np.eye(m), offsets)
    rank, p_values = choose_rank(moments, white, rotation, lags, ALPHA)
    # The tests can miss a variate that only the future predicts, such as a sensor upstream.
    beyond_doubt = 2 * inflation * _largest_by_chance(m, len(offsets) * m, moments)
    rank = max(rank, int(np.sum(squared > beyond_doubt)))
    # Any memory at all needs firmer evidence, so that white noise gives no modes. A short record
    # cannot supply as much.
    strict = 1 / n_steps
    rank = rank if p_values[0] < strict else 0

    axes: Array = np.eye(k)
    unpredictable = np.eye(k)
    axes[:m, :m] = _refit(moments.lagged[:, :m, :m], change @ rotation, rank, lags, n_steps)
    if moments.scores is not None and (cycles := cycle_directions(moments, axes[:, :rank])).size:
        axes, rank = with_cycles(moments, axes, rank, cycles, lags)
        m = min(m + cycles.shape[1], k)
    if rank:
        unpredictable -= _predictable(moments, axes[:, :rank], lags)

    # The best of k white series reaches 2 log k, and the best combination of j of them 2j more.
    chance = np.full(k, 2 * np.log(k / (_LEVEL if rank else strict)))
    chance[:m] += 2 * np.arange(m)[::-1]
    chance *= inflation
    chance[:rank] = 0
    return Variates(axes, rank, m, squared, unpredictable, chance)


def _refit(lagged: Array, rotation: Array, rank: int, lags: int, n_steps: int) -> Array:
    """Refit the dynamic variates against their own neighbours only, which overfits less."""
    rotation = np.linalg.qr(rotation)[0]
    for _ in range(2 if rank else 0):
        rotation = directions(lagged, rotation[:, :rank], both_sides(lags, rank, n_steps))[1]
    return rotation


def with_cycles(
    moments: Moments, axes: Array, rank: int, cycles: Array, lags: int
) -> tuple[Array, int]:
    """Turn `axes` so that the dynamic ones span `cycles` too; return them and the new rank."""
    both, rest = np.linalg.qr(np.hstack([cycles, axes[:, :rank]]))[0], axes[:, rank:]
    count = both.shape[1] - rank
    offsets = both_sides(lags, rank + count, moments.spectrum.n_steps)
    lagged = both.T @ moments.lagged[: 2 * lags + 1] @ both
    squared, rotation = directions(lagged, np.eye(rank + count), offsets)
    # The axes nearest to the cycles make room, and the others turn as little as possible.
    rest = np.delete(rest, np.argsort(np.sum((both.T @ rest) ** 2, axis=0))[-count:], axis=1)
    left, _, right = np.linalg.svd(rest - both @ (both.T @ rest), full_matrices=False)
    # A variate that was a noisy cycle leaves only its noise.
    chance = _largest_by_chance(moments.n_working, len(offsets) * (rank + count), moments)
    return np.hstack([both @ rotation, left @ right]), max(rank, int(np.sum(squared > chance)))


def _predictable(moments: Moments, dynamic: Array, lags: int) -> Array:
    """Return the covariance of what the dynamic variates' neighbours explain beyond chance.

    One variate may drive another whose own spectrum is flat; only this shows that it is signal.
    """
    rank, n_steps = dynamic.shape[1], moments.spectrum.n_steps
    offsets = both_sides(lags, rank, n_steps)
    lagged = dynamic.T @ without_empty_steps(moments)[: len(offsets) + 1] @ dynamic
    # As in `make_definite`.
    lowest = np.linalg.eigvalsh(block_toeplitz(lagged, [0, *neighbours(len(offsets) // 2)]))[0]
    lagged[1:] /= 1 + 2 * max(-lowest, 0)
    squared, rotation = directions(lagged, np.eye(rank), offsets)

    n_targets = max(moments.n_working, rank) - np.arange(rank)
    chance = np.minimum(_largest_by_chance(n_targets, len(offsets) * rank, moments), 0.99)
    explained = np.maximum(squared - chance, 0) / (1 - chance)
    return (dynamic @ rotation * explained) @ (dynamic @ rotation).T


def _largest_by_chance(n_targets: ArrayLike, n_regressors: int, moments: Moments) -> Array:
    """Return about the largest squared canonical correlation of unrelated series."""
    return (np.sqrt(n_targets) + np.sqrt(n_regressors)) ** 2 / max(moments.pairs[1:].max(), 1)
