"""The paper's Algorithm 1: sequential bootstrap tests that an eigenvalue of `K` is zero.

Everything here is in the eigenbasis of `K`. Under the null of rank `d`, the first `d` coordinates
are the fitted part, which stays fixed, and the others are the residual, which is drawn anew.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from xdenoise._math.types import Array, Track
from xdenoise._models.denoise.stats.persistence import variance_inflation
from xdenoise._models.denoise.stats.subspaces import eigh_descending, k_matrix
from xdenoise._models.denoise.types import Moments

LONGEST_RESAMPLED = 1600
"""Beyond this many steps, lagged covariances are drawn from their Gaussian limit instead."""
_MOST_TESTED_SCORES = 400
"""The tests use at most this many leading scores, since a draw costs their number cubed."""
_BATCH_VALUES = 2**18
"""A batch of draws fits the processor's cache."""
_LARGEST_BATCH = 32
"""A test stops after the batch that settles it, which often takes only this many draws."""

_Draw = Callable[[int, np.random.Generator], Array]
"""Draws a batch of the covariances at lags 1 to `lags`."""


def lags_of_k(moments: Moments, lags: int) -> tuple[dict[int, Array], Array, range]:
    """Return the scores' moments by lag, the pairs of steps at the lags of `K`, and those lags."""
    far = moments.far
    if far is None:
        return dict(enumerate(moments.lagged)), moments.pairs[1 : lags + 1], range(1, lags + 1)
    distances = range(far.memory + 1, far.memory + lags + 1)
    scale = far.n_time / moments.spectrum.n_steps
    by_lag = {lag: scale * moment for lag, moment in far.lagged.items()}
    return by_lag, np.array([far.pairs[lag] for lag in distances]), distances


def choose_rank(
    moments: Moments, lag_weights: Array, n_boot: int, alpha: float, seed: int, track: Track
) -> tuple[int, Array]:
    """Return the first rank from 1 that is not rejected, and the p-values by rank."""
    lags = len(lag_weights)
    size = np.sqrt(moments.variances[:_MOST_TESTED_SCORES] / moments.variances[0])
    width = len(size)
    by_lag, _, distances = lags_of_k(moments, lags)
    in_k = np.array([by_lag[lag][:width, :width] for lag in distances])
    eigenvalues, vectors = eigh_descending(k_matrix(in_k * np.outer(size, size), lag_weights))
    axes = size[:, None] * vectors
    signed = axes * _signs(axes.T @ in_k[0] @ axes)
    lagged: dict[int, Array] = {
        lag: signed.T @ moment[:width, :width] @ signed for lag, moment in by_lag.items()
    }
    rows = width if moments.scores is None else len(moments.scores)
    batch = max(1, min(_BATCH_VALUES // (rows * width), _LARGEST_BATCH))

    p_values = [np.nan]
    for rank in range(1, width):
        if moments.scores is None:
            draw = _gaussian(lagged, rank, distances, *_effective_steps(moments, axes, rank))
        else:
            draw = partial(_resample, moments.scores[:, :width] @ axes, rank, lags)
        rng = np.random.default_rng([seed, rank])
        exceeding = drawn = 0
        for start in track(range(0, n_boot, batch), f"bootstrap, rank {rank}"):
            count = min(batch, n_boot - start)
            resampled = k_matrix(draw(count, rng), lag_weights)
            exceeding += _count_exceeding(resampled, rank, eigenvalues[rank])
            drawn += count
            # The paper prints this rule the wrong way round.
            if exceeding > alpha * n_boot:
                return rank, np.array([*p_values, exceeding / drawn])
        p_values.append(exceeding / drawn)
    return width, np.array(p_values)


def _effective_steps(moments: Moments, axes: Array, rank: int) -> tuple[float, float]:
    """Return the steps that the residual's covariances rest on: with the fitted part, and its own.

    Resampling would destroy the memory that the noise is allowed, so the limit counts fewer steps.
    """
    n_steps, far = moments.spectrum.n_steps, moments.far
    if far is None:
        return n_steps, n_steps
    axes = np.eye(len(moments.variances), len(axes)) @ axes
    fitted, rest = axes[:, :rank], axes[:, rank:]
    return (
        n_steps / variance_inflation(far, fitted, rest),
        n_steps / variance_inflation(far, rest, rest),
    )


def _signs(first_lag: Array) -> Array:
    """Orient each axis by the data, so that one seed gives one answer for any order of cells."""
    signs = np.where(first_lag[:, 0] < 0, -1.0, 1.0)
    signs[0] = 1.0
    return signs


def _count_exceeding(matrices: Array, rank: int, observed: float) -> int:
    """Count the matrices whose eigenvalue number `rank + 1` is at least `observed`."""
    # By interlacing it is at most the norm of the residual's block, which settles most draws.
    bound = np.linalg.norm(matrices[:, rank:, rank:], axis=(1, 2))
    return int(np.sum(np.linalg.eigvalsh(matrices[bound >= observed])[:, -rank - 1] >= observed))


def _resample(series: Array, rank: int, lags: int, count: int, rng: np.random.Generator) -> Array:
    present = np.flatnonzero(series.any(axis=1))
    picks = np.zeros((count, len(series)), dtype=int)
    picks[:, present] = present[rng.integers(len(present), size=(count, len(present)))]
    panels = series[picks]
    panels[:, :, :rank] = series[:, :rank]
    weight = series.any(axis=1) / len(present)
    panels -= (weight @ panels)[:, None]
    panels[:, weight == 0] = 0
    products = [panels[:, lag:].mT @ panels[:, :-lag] for lag in range(1, lags + 1)]
    return np.stack(products, axis=1) / len(present)


def _gaussian(
    lagged: dict[int, Array], rank: int, distances: range, cross_steps: float, own_steps: float
) -> _Draw:
    """Draw from the limit of `_resample`, at no cost in `T`.

    With the fitted part `η` and the residual `e`, the means of `η_{t+j} e_t'` over the offsets `j`
    have the covariance `Toeplitz(η) ⊗ Var(e) / T`, and those of `e_{t+k} e_t'` are independent of
    them and of each other, with `Var(e) ⊗ Var(e) / T`.
    """
    fitted = {lag: moment[:rank, :rank] for lag, moment in lagged.items()}
    lags, width = len(distances), len(lagged[0])
    offsets = [*(-lag for lag in reversed(distances)), *distances]
    fitted |= {-lag: moment.T for lag, moment in fitted.items() if lag}
    among = np.block([[fitted[row - column] for column in offsets] for row in offsets])
    fitted_root = _root(among / cross_steps)
    root = _root(lagged[0][rank:, rank:])

    def draw(count: int, rng: np.random.Generator) -> Array:
        rest = width - rank
        cross = fitted_root @ rng.standard_normal((count, 2 * lags * rank, rest)) @ root
        cross = cross.reshape(count, 2 * lags, rank, rest)
        noise = root @ rng.standard_normal((count, lags, rest, rest)) @ root
        drawn = np.empty((count, lags, width, width))
        drawn[:, :, :rank, :rank] = [fitted[lag] for lag in distances]
        drawn[:, :, :rank, rank:] = cross[:, lags:]
        drawn[:, :, rank:, :rank] = cross[:, lags - 1 :: -1].mT
        drawn[:, :, rank:, rank:] = noise / np.sqrt(own_steps)
        return drawn

    return draw


def _root(covariance: Array) -> Array:
    values, vectors = eigh_descending(covariance)
    return (vectors * np.sqrt(values)) @ vectors.T
