"""Canonical correlations of a series with its neighbours in time, and their law under chance."""

from collections.abc import Sequence
from math import asin, cbrt, log, sin, sqrt, tan

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.stats.subspaces import (
    at_lag,
    block_toeplitz,
    eigh_descending,
    neighbours,
    turned,
)

RIDGE = 1e-10
"""Keeps the regression solvable when neighbours determine each other, as a sinusoid's do."""
_TIE_BREAK = 1e-9
"""Among equally predictable directions the louder score comes first, whatever the rounding."""
STEPS_PER_REGRESSOR = 2
"""With fewer, chance correlations crowd towards 1, and a real one cannot stand out."""
_TRACY_WIDOM_GAMMA = (46.446, 0.186054, 9.84801)
"""Shape, scale and shift of the gamma law with the first three moments of Tracy and Widom's."""


def predictable(lagged: Array, predictors: Array, offsets: Sequence[int]) -> Array:
    """Return the covariance of the regression of `z_t` on `z_{t+offset} @ predictors`."""
    cross, among = _regression(lagged, predictors, offsets)
    return cross @ np.linalg.solve(among, cross.mT)


def _regression(lagged: Array, predictors: Array, offsets: Sequence[int]) -> tuple[Array, Array]:
    """Return the regressors' covariance with the scores, and among themselves."""
    cross = np.concatenate([at_lag(lagged, -offset) @ predictors for offset in offsets], axis=-1)
    among = block_toeplitz(turned(lagged, predictors), offsets)
    return cross, among + RIDGE * np.eye(among.shape[-1])


def directions(lagged: Array, predictors: Array, offsets: Sequence[int]) -> tuple[Array, Array]:
    """Canonical analysis of white `z_t` against `z_{t+offset} @ predictors`.

    Return the squared correlations, largest first, and the orthonormal variates as columns.
    """
    return _among(np.eye(lagged.shape[-1]), *_regression(lagged, predictors, offsets))


def leading_directions(
    lagged: Array, predictors: Array, offsets: Sequence[int]
) -> tuple[Array, Array]:
    """Return at least as many `directions` as there are predictors, from a smaller problem.

    Only what the regressors reach has any correlation, and the loudest scores break a tie.
    """
    cross, among = _regression(lagged, predictors, offsets)
    loudest = np.broadcast_to(np.eye(*predictors.shape[-2:]), predictors.shape)
    span = np.concatenate([loudest, cross], axis=-1)
    n_scores, width = span.shape[-2:]
    return _among(np.linalg.qr(span)[0] if width < n_scores else np.eye(n_scores), cross, among)


def _among(span: Array, cross: Array, among: Array) -> tuple[Array, Array]:
    """Find the most predictable directions within the orthonormal columns of `span`."""
    bonus = _TIE_BREAK / np.arange(1, span.shape[-2] + 1)
    cross = span.mT @ cross
    explained = cross @ np.linalg.solve(among, cross.mT)
    values, variates = eigh_descending(explained + (span.mT * bonus) @ span)
    variates = span @ variates
    return np.minimum.accumulate(values - bonus @ variates**2, axis=-1).clip(0, 1), variates


def past_offsets(lags: int, n_series: int, n_steps: int) -> list[int]:
    """Return earlier offsets: up to `lags`, as many as the steps afford for `n_series`."""
    return list(range(-max(1, min(lags, n_steps // (STEPS_PER_REGRESSOR * n_series))), 0))


def both_sides(lags: int, n_series: int, n_steps: int) -> list[int]:
    """Return offsets on both sides, within the same limits as `past_offsets`."""
    return neighbours(len(past_offsets(lags, 2 * n_series, n_steps)))


def root_p_value(squared: float, n_targets: int, n_regressors: int, n_steps: float) -> float:
    """Return the chance that unrelated series have a largest squared correlation this high.

    Its logit follows the Tracy–Widom law (Johnstone, 2008), even for two or three series.
    """
    from scipy.special import betainc, gammaincc

    few, many = sorted((n_targets, n_regressors))
    if few < 1 or squared <= 0 or n_steps <= few + many:
        return 1.0
    unexplained = max(1 - squared, float(np.finfo(float).epsneg))
    if few == 1:
        return float(betainc((n_steps - many) / 2, many / 2, unexplained))
    gamma, phi = (2 * asin(sqrt((count - 0.5) / (n_steps - 1))) for count in (few, many))
    centre = 2 * log(tan((phi + gamma) / 2))
    spread = cbrt(16 / ((n_steps - 1) * sin(phi + gamma)) ** 2 / sin(phi) / sin(gamma))
    shape, scale, shift = _TRACY_WIDOM_GAMMA
    statistic = (log(squared / unexplained) - centre) / spread
    return float(gammaincc(shape, max(statistic + shift, 0) / scale))


root_p_values = np.vectorize(root_p_value, [float])
"""The same for arrays."""


def sidak_p_value(*p_values: Array) -> Array:
    """Return the p-value of the smallest among independent p-values. NaN stands for no test."""
    tests = np.array(p_values)
    count = np.maximum(np.count_nonzero(~np.isnan(tests), axis=0), 1)
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(count * np.log1p(-np.fmin.reduce(tests, initial=1.0))))
