"""Estimate a process of a given rank, from a panel whose gaps hold a guess."""

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.repair.process import autoregression
from xdenoise._models.repair.process.posterior import distinct_rows
from xdenoise._models.repair.process.precision import filters_of
from xdenoise._models.repair.process.types import TINY, Process

_MOST_LAGS = 26
"""Enough for the daily cycle of hourly data."""
_STEPS_PER_LAG = 40
"""Each coefficient of an autoregression then adds about 2.5% to the error of its predictions."""
_LAGS_TIMES_CELLS = 2**18
"""A wide grid gets fewer lags, since the solver holds a number for each lag of each gap."""
_LAG_WORK = 400
"""The scores' lags are limited to this many multiplications for each value."""
_JITTER = 0.01
"""No combination of cells is taken to vary less than this share of a usual step."""
_FEW_VALUES = 10
"""A cell with no more values to spare than this borrows two of the typical variance."""
BREAK = 4
"""This many empty steps in a row break the record: what fills them says nothing about memory."""
_STRIP_VALUES = 2**21
"""Keeps a temporary array to 16 MB."""


def leading_scores(filled: Array, rank: int) -> Array:
    """Return the leading principal components, each of unit variance."""
    centred = filled - filled.mean(axis=1, keepdims=True)
    wide = len(centred) > centred.shape[1]
    values, vectors = np.linalg.eigh(centred.T @ centred if wide else centred @ centred.T)
    rank = min(rank, int(np.sum(values > TINY**2 * 100 * values[-1])))
    vectors = vectors[:, ::-1][:, :rank].T
    scores = vectors if wide else vectors @ centred
    return scores / scores.std(axis=1, keepdims=True)


def estimate(filled: Array, seen: Mask, rank: int, order: int) -> tuple[Array, Process, Array]:
    """Return the cells' means, the process about them, and its scores in this panel."""
    n_cells, n_time = filled.shape
    if rank == n_cells:  # cells that repeat each other must not lower the rank
        filled = filled + _JITTER * np.random.default_rng(0).standard_normal(filled.shape)
    scores = leading_scores(filled, rank) if rank else np.empty((0, n_time))
    if len(scores) == n_cells:
        mean, patterns = filled.mean(axis=1), scores @ filled.T / n_time
        std: Array = np.ones(n_cells)
        own: Array = np.empty((0, n_cells))
    else:
        prior = pattern_prior(filled, scores)
        mean, patterns, std, own = given_scores(filled, seen, scores, prior, order)
        scores = filters_of(patterns) @ (filled - mean[:, None])
        whiten = autoregression.inverse_root(scores @ scores.T / n_time)
        scores, patterns = whiten @ scores, np.linalg.solve(whiten, patterns)
    order = min(order, max(_LAG_WORK * n_cells // max(rank, 1) ** 2, 2))
    shared = autoregression.trimmed(autoregression.fit_modes(scores, _unbroken(seen), order))
    return mean, Process(patterns, std, own, shared), scores


def n_lags(n_time: int, n_cells: int) -> int:
    """Return the most lags that a record of this size is fitted with."""
    return max(min(n_time // _STEPS_PER_LAG, _LAGS_TIMES_CELLS // n_cells, _MOST_LAGS), 2)


def _unbroken(seen: Mask) -> Mask:
    from scipy.ndimage import binary_opening

    return ~binary_opening(~seen.any(axis=0), np.ones(BREAK))


def pattern_prior(filled: Array, scores: Array) -> tuple[Array, Array]:
    """Return the mean and the variance, over the cells, of their level and of each pattern."""
    patterns = filled @ scores.T / filled.shape[1]
    mean = patterns.sum(axis=0) / len(patterns)
    variance = np.maximum(patterns.var(axis=0), 0.01 * mean**2 + TINY)
    return np.append(0, mean), np.append(1 / TINY, variance)


def given_scores(
    values: Array, seen: Mask, scores: Array, prior: tuple[Array, Array], order: int
) -> tuple[Array, Array, Array, Array]:
    """Return the cells' means, patterns, residual standard deviations and residual memory.

    They come from the `seen` values alone, so that a poor guess in a long outage does not persist.
    """
    n_cells, n_time = values.shape
    design = np.vstack([np.ones(n_time), scores])
    count = np.maximum(seen.sum(axis=1), 1)
    level = np.sum(values, axis=1, where=seen) / count
    centred = np.where(seen, values - level[:, None], 0)

    coefficients, variance = np.empty((n_cells, len(design))), np.empty(n_cells)
    size = max(_STRIP_VALUES // max(len(design) ** 2, n_time), 1)
    for start in range(0, n_cells, size):
        part = slice(start, start + size)
        coefficients[part], variance[part] = _regress(centred[part], seen[part], design, *prior)
    residuals = np.where(seen, centred - coefficients @ design, 0)
    patterns = coefficients[:, 1:].T
    variance /= np.maximum(1 - np.sum(patterns * filters_of(patterns), axis=0), 0.05)
    residuals /= np.sqrt(np.vecdot(residuals, residuals) / count + TINY)[:, None]
    partial = autoregression.trimmed(autoregression.fit_cells(residuals, seen, order))
    return level + coefficients[:, 0], patterns, np.sqrt(variance), partial


def _regress(
    values: Array, seen: Mask, design: Array, prior_mean: Array, prior_variance: Array
) -> tuple[Array, Array]:
    """Return each cell's coefficients, and the variance of what they would miss in its gaps."""
    count, whole = seen.sum(axis=1), design @ design.T
    gaps, which = distinct_rows(~seen)  # on a grid, most cells have the same gaps or none
    gram = np.empty((len(gaps), *whole.shape))
    for at, steps in enumerate(gaps):
        lacking = design[:, steps]
        gram[at] = lacking @ lacking.T
    in_gaps = gram / np.maximum(gaps.sum(axis=1), 1)[:, None, None]
    gram = whole - gram
    target = np.where(seen, values - prior_mean @ design, 0)
    moments = target @ design.T
    noise = np.vecdot(target, target) / np.maximum(count, 1) / len(design) + TINY
    repeats = 1.0
    for _ in range(2):
        # All cells share the penalty, since a noisier cell also has stronger patterns of its own.
        penalty = repeats * np.exp(np.log(noise).mean()) / prior_variance
        inverse = np.linalg.inv(gram + np.diag(penalty))
        change = np.vecdot(inverse[which], moments[:, None])
        residuals = np.where(seen, target - change @ design, 0)
        free = np.maximum(count - np.einsum("cij,cij->c", inverse, gram)[which], 0)
        squares = np.vecdot(residuals, residuals)
        # Residuals with memory repeat each other, so they are less evidence (Bartlett's formula).
        lagged = np.mean(np.vecdot(residuals[:, 1:], residuals[:, :-1]) / (squares + TINY))
        repeats = (1 + lagged**2) / (1 - lagged**2)
        borrowed = 2 / (1 + (free / _FEW_VALUES) ** 2)
        typical = np.median(squares / np.maximum(free, 1))
        noise = (squares + borrowed * typical) / (free + borrowed) + _JITTER**2
    return prior_mean + change, noise * (1 + np.einsum("cij,cij->c", inverse, in_gaps)[which])
