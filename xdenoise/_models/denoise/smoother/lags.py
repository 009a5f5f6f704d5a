"""Lagged covariances of the smoother's variates.

A long record has them in the moments. A short one keeps its scores, and takes from them only the
few that it needs: the moments of all pairs at all lags would be most of its cost.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from xdenoise._math.types import Array
from xdenoise._models.denoise.stats.subspaces import turned
from xdenoise._models.denoise.types import Moments

_THINLY_COVERED = 0.1
"""A lag with less than this share of the pairs has over three times the error of the others."""


def lagged_moments(moments: Moments, axes: Array, last: int) -> Array:
    """Return those of the variates along `axes`, up to the `last` lag."""
    if moments.scores is None:
        return turned(moments.lagged[: last + 1], axes)
    series = _series(moments, axes)
    return _later(series, last).swapaxes(0, 1) @ series.T / moments.spectrum.n_steps


def autocovariances(moments: Moments, axes: Array, last: int) -> Array:
    """Return a row for each variate, as if no step were empty."""
    if moments.scores is None:
        images = moments.lagged[: last + 1].reshape(-1, len(axes)) @ axes
        own = np.einsum("lid,id->dl", images.reshape(-1, *axes.shape), axes)
    else:
        series = _series(moments, axes)
        own = np.vecdot(_later(series, last), series[:, None]) / moments.spectrum.n_steps
    return np.asarray(own * _for_empty_steps(moments)[: last + 1])


def weighted_moments(moments: Moments, left: Array, right: Array, weights: Array) -> Array:
    """Return sums over lags of the covariances between two sets, as if no step were empty.

    A lag stands for the mean of its two signs. `weights` is over the left variates, the sums and
    the lags. The result is over the sums, the left and the right.
    """
    count = weights.shape[-1]
    weights = weights * _for_empty_steps(moments)[:count] / 2
    if moments.scores is None:
        lagged = moments.lagged[:count]
        sums = weights @ (left.T @ lagged + (lagged @ left).mT).swapaxes(0, 1)
    else:
        series = _series(moments, left)
        around = _later(series, count - 1) + _later(series[:, ::-1], count - 1)[..., ::-1]
        sums, right = weights @ around, _series(moments, right).T / moments.spectrum.n_steps
    products = sums.reshape(-1, len(right)) @ right
    return np.asarray(products.reshape(*sums.shape[:2], right.shape[1]).swapaxes(0, 1))


def _series(moments: Moments, axes: Array) -> Array:
    assert moments.scores is not None
    return axes.T @ moments.scores.T


def _later(series: Array, last: int) -> Array:
    """Return a view over rows, lags and steps, of the values that come so much later."""
    padded = np.hstack([series, np.zeros((len(series), last))])
    return sliding_window_view(padded, series.shape[1], axis=1)


def without_empty_steps(moments: Moments, lagged: Array) -> Array:
    """Return some lagged moments as they would be if no step were empty.

    An empty step lowers every lag but 0, just as white noise does.
    """
    return lagged * _for_empty_steps(moments)[: len(lagged), None, None]


def _for_empty_steps(moments: Moments) -> Array:
    if not has_empty_steps(moments):
        return np.ones(len(moments.pairs))
    full = np.maximum(moments.spectrum.n_steps - np.arange(len(moments.pairs)), moments.pairs)
    return np.asarray(full / np.maximum(moments.pairs, 1))


def crossed_pairs(moments: Moments) -> NDArray[np.bool_]:
    """Mark the pairs of scores whose lagged moments are used.

    On a long record, the scores beyond the working ones count as unrelated to all the others.
    """
    k = len(moments.variances)
    crossed = np.arange(k) < (
        k if moments.scores is not None else moments.n_weighed or moments.n_working
    )
    return np.outer(crossed, crossed) | np.eye(k, dtype=bool)


def has_empty_steps(moments: Moments) -> bool:
    """Say whether a step without data lies between two that have some."""
    return bool(moments.pairs[1] < moments.spectrum.n_steps - 1)


def last_covered_lag(pairs: Array) -> int:
    """Return the lag up to which enough pairs of steps hold data.

    If only every second step has data, say, the odd lags are not needed and do not count.
    """
    covered = pairs[1:] > _THINLY_COVERED * pairs[1:].max()
    lags = np.arange(1, len(pairs))
    needed = lags % max(np.gcd.reduce(lags[covered]), 1) == 0
    return int(lags[needed & ~covered].min(initial=len(pairs))) - 1
