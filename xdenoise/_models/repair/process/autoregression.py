"""Autoregressions, held as partial autocorrelations.

In that form a model stays stationary however it is shrunk, trends included, and cutting it short
gives the exact model of a shorter record. They are estimated one lag at a time from the errors of
predicting forwards and backwards: Burg's method, and for several series that of Vieira and Morf.
A series with hardly any two values in a row gets one lag, from the pairs of values that it has.
"""

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.repair.process.series import long_runs
from xdenoise._models.repair.process.types import TINY

BREAK = 4
"""This many empty steps in a row break the record: what fills them says nothing about its lags."""
_NEGLIGIBLE = 2e-3
"""The last lags are dropped while together they explain less than this share of the variance."""
_MOST = 1 - 1e-5
"""The largest partial autocorrelation of a cell: a time scale of 100,000 steps."""
_STRONG = 1e9
"""Strengths are cut here, so that one huge entry does not drown a running mean in rounding."""
_CERTAIN = 9
"""An entry that is three standard errors from zero counts, however weak those around it are."""
_POOLED_ENTRIES = 7
"""A cross-correlation is shrunk by the strength of the square of this side around it."""
_PAIRED = 0.2
"""Burg's method needs this share of a series' values to follow another at once."""
_TIME_SCALES = np.geomspace(0.2, 1e5, 70)
"""The candidates for `first_partials`, in steps, each a fifth longer than the last."""
_FAR_APART = 64
"""Pairs that lie further apart than this are left out."""


def is_sparse(seen: Mask) -> Mask:
    """Return which series have too few values in a row for Burg's method."""
    return np.sum(seen[:, 1:] & seen[:, :-1], axis=1) < _PAIRED * seen.sum(axis=1)


def first_partials(series: Array, seen: Mask) -> tuple[Array, Array]:
    """Return the likeliest autoregression of one lag, and the number of pairs that it rests on.

    A value that comes `k` steps after the last has the mean `ρᵏ last`, and the variance `1 − ρ²ᵏ`.
    """
    rows, steps = np.nonzero(seen)
    values, apart = series[seen], np.diff(steps)
    paired = (np.diff(rows) == 0) & (apart <= _FAR_APART)
    last, value = values[:-1][paired], values[1:][paired]
    bins, size = (rows[1:] * _FAR_APART + apart - 1)[paired], len(series) * _FAR_APART
    pairs, squares, products = (
        np.bincount(bins, weights, size).reshape(-1, _FAR_APART)
        for weights in (None, (last**2 + value**2) / 2, last * value)
    )
    decay = np.exp(-np.arange(1, _FAR_APART + 1)[:, None] / _TIME_SCALES)
    unexplained = 1 - decay**2
    misfit = squares @ ((1 + decay**2) / unexplained) - products @ (2 * decay / unexplained)
    count = pairs.sum(axis=1)
    deviance = count[:, None] * np.log(np.maximum(misfit, TINY)) + pairs @ np.log(unexplained)
    return decay[0, deviance.argmin(axis=1)], count


def fit_cells(series: Array, seen: Mask, order: int) -> Array:
    """Return each series' partial autocorrelations, lags by cells.

    Each is shrunk towards the mean of all cells, as far as the cells differ by chance alone.
    """
    forward = backward = np.where(seen, series, 0).astype(np.float32)
    partial = np.zeros((order, len(series)))
    sparse = is_sparse(seen)
    from_pairs = first_partials(series[sparse], seen[sparse])
    seen = seen & ~sparse[:, None]
    for lag in range(order):
        seen = seen[:, 1:] & seen[:, :-1]
        forward, backward = forward[:, 1:] * seen, backward[:, :-1] * seen
        energy = np.vecdot(forward, forward) + np.vecdot(backward, backward)
        own, count = 2 * np.vecdot(forward, backward) / (energy + TINY), seen.sum(axis=1)
        if not lag:
            own[sparse], count[sparse] = from_pairs
        if count.max(initial=0) < 2:
            break
        partial[lag] = _pooled(own, count)
        step = partial[lag, :, None].astype(np.float32)
        forward, backward = forward - step * backward, backward - step * forward
    return partial


def _pooled(correlations: Array, count: Array) -> Array:
    """Shrink correlations towards their mean, on the scale where their variance is `1 / count`."""
    own = np.arctanh(np.clip(correlations, -_MOST, _MOST))
    mean = np.average(own, weights=count)
    chance = np.count_nonzero(count) / count.sum()
    spread = max(np.average((own - mean) ** 2, weights=count) - chance, 0)
    mean *= mean**2 / (mean**2 + 1 / count.sum())
    return np.tanh(mean + (own - mean) * spread * count / (spread * count + 1))


def cell_filter(partial: Array) -> Array:
    """Return the filters, cells by lags from 0, that whiten series of unit variance."""
    taps = np.zeros((partial.shape[1], len(partial) + 1))
    taps[:, 0] = 1
    for lag, step in enumerate(partial[:, :, None], 1):
        taps[:, : lag + 1] = (taps[:, : lag + 1] - step * taps[:, lag::-1]) / np.sqrt(1 - step**2)
    return taps


def fit_modes(scores: Array, present: Mask, order: int) -> Array:
    """Return the matrices of partial autocorrelation of `scores`, whose covariance is one.

    At the steps that are not `present`, the scores are only drawn.
    """
    rank = len(scores)
    if is_sparse(present[None]).item():
        return np.diag(first_partials(scores, np.broadcast_to(present, scores.shape))[0])[None]
    usable = ~long_runs(~present[None], BREAK)[0]
    forward = backward = scores
    partial = np.zeros((order, rank, rank))
    for lag in range(order if rank else 0):
        usable = usable[1:] & usable[:-1]
        forward, backward = forward[:, 1:] * usable, backward[:, :-1] * usable
        if (count := int(usable.sum())) < rank + 4:
            break
        left, right = (inverse_root(each @ each.T) for each in (forward, backward))
        partial[lag] = _shrink(left @ (forward @ backward.T) @ right, count)
        forward, backward = _lattice(partial[lag], forward, backward)
    return partial


def _shrink(correlation: Array, count: int) -> Array:
    """Keep of each entry the share that is not chance, on a scale where any matrix is valid."""
    from scipy.ndimage import uniform_filter

    one = np.eye(len(correlation))
    left, values, right = np.linalg.svd(correlation)
    values = np.minimum(values, 1 - TINY)
    free = (left * (values / np.sqrt(1 - values**2))) @ right
    # Chance grows as the modes use up the steps, and with the two modes' autocorrelation.
    own = np.sqrt(1 + np.diag(free) ** 2)
    chance = np.sqrt(np.outer(own, own)) / (count - len(one))
    ratio = free**2 / chance
    strength = uniform_filter(np.minimum(ratio, _STRONG) * (1 - one) + one, _POOLED_ENTRIES)
    np.fill_diagonal(strength, uniform_filter(np.diag(ratio), _POOLED_ENTRIES))
    side = min(_POOLED_ENTRIES, len(one))
    margin = 1 + np.sqrt(2 / np.where(one, side, side**2))
    free *= 1 - 1 / np.maximum(np.maximum(strength / margin, ratio / _CERTAIN), 1)
    return inverse_root(one + free @ free.T) @ free


def _lattice(partial: Array, forward: Array, backward: Array) -> tuple[Array, Array]:
    """Return the whitened errors of prediction with one more lag."""
    one = np.eye(len(partial))
    return (
        inverse_root(one - partial @ partial.T) @ (forward - partial @ backward),
        inverse_root(one - partial.T @ partial) @ (backward - partial.T @ forward),
    )


def mode_filters(partial: Array) -> Array:
    """Return the matrix that whitens the scores of `order + 1` steps, laid end to end.

    Its last row of blocks whitens every later step too.
    """
    order, rank, _ = partial.shape
    filters = np.eye((order + 1) * rank)
    forward: Array = np.eye(rank)
    backward = forward
    nothing = np.zeros((rank, rank))
    for lag, step in enumerate(partial, 1):
        shifted = np.hstack([nothing, forward]), np.hstack([backward, nothing])
        forward, backward = _lattice(step, *shifted)
        filters[lag * rank : (lag + 1) * rank, : (lag + 1) * rank] = forward
    return filters


def inverse_root(covariance: Array) -> Array:
    """Return the symmetric inverse square root."""
    values, vectors = np.linalg.eigh(covariance)
    floor = TINY**2 * values.max(initial=0) or 1.0
    return (vectors / np.sqrt(np.maximum(values, floor))) @ vectors.T


def trimmed(partial: Array) -> Array:
    """Return the partial autocorrelations without the last lags, which explain next to nothing."""
    if not partial.size:
        return partial[:0]
    explained = np.square(partial).reshape(len(partial), -1).sum(axis=1) / partial.shape[1]
    return partial[: np.count_nonzero(np.cumsum(explained[::-1]) > _NEGLIGIBLE)]


def without_padding(partial: Array) -> Array:
    """Return the partial autocorrelations up to the last lag that is not all zeros."""
    used = [lag for lag, values in enumerate(partial, 1) if values.any()]
    return partial[: max(used, default=0)]
