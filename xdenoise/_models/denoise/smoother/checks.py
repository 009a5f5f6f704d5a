"""Checks of the smoother that need no truth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import Array
from xdenoise._models.denoise.checks import whiteness
from xdenoise._models.denoise.checks.projection import time_scale
from xdenoise._models.denoise.smoother.lags import (
    crossed_pairs,
    has_empty_steps,
    symmetric_moments,
    without_empty_steps,
)
from xdenoise._models.denoise.stats import outliers
from xdenoise._models.denoise.stats.subspaces import eigh_descending, turned
from xdenoise._models.denoise.types import Checks, Moments

_CERTAIN = 1e-3
"""A warning needs a p-value below this, since the test runs low if all modes are alike..."""
_LARGE = 0.1
"""...for unexpected memory that is more than this share of what was removed."""


@dataclass(frozen=True)
class Filters:
    """The smoother in full: one entry, row or column for each of the `k` variates."""

    axes: Array
    """Columns that turn the scores into the variates."""
    patterns: Array
    """Rows that turn them back: the inverse of `axes`."""
    kept: NDArray[np.bool_]
    """False for a variate that is removed whole."""
    removal: Array
    """The taps that give what is removed."""
    reach: Array
    power: Array
    """The fitted spectra."""
    noise: Array
    """The noise variances."""

    @cached_property
    def removed_power(self) -> Array:
        """The spectra of what is removed."""
        power, taps = self.power.copy(), self.removal[self.kept]
        power[self.kept] *= (
            2 * np.fft.rfft(taps, 2 * (power.shape[1] - 1)).real - taps[:, :1]
        ) ** 2
        return power


def filtered_moments(moments: Moments, filters: Filters) -> tuple[Array, Array]:
    """Return the symmetric lagged covariances of the variates' kept parts and removed parts.

    They are exact, but for the record's ends, for the pairs of variates that are `_observed`. The
    removed parts of the others count as uncorrelated, with the spectra that were fitted.
    """
    n_lags, reach = len(moments.damped), filters.removal.shape[1] - 1
    axes, kept = filters.axes, np.flatnonzero(filters.kept)
    near = without_empty_steps(moments, turned(moments.lagged[:n_lags], axes))
    near = (near + near.mT) / 2
    # Only the kept variates have taps, so only their rows are needed at the further lags.
    far = symmetric_moments(moments, axes[:, kept], axes, n_lags + 2 * reach - 1)
    far = _convolve(far, filters.removal[kept], n_lags + reach)
    once = near.copy()
    once[:, kept] = far[:n_lags]
    twice = once.copy()
    twice[:, :, kept] = far[:n_lags].mT
    twice[:, kept[:, None], kept] = _convolve(far[:, :, kept].mT, filters.removal[kept], n_lags)
    fitted = _fitted_autocovariance(filters, n_lags)[:, :, None] * np.eye(len(axes))
    removed = np.where(_observed(moments, filters), twice, fitted)
    return near - once - once.mT + removed, removed


def _convolve(lagged: Array, taps: Array, n_lags: int) -> Array:
    """Filter the first series of each pair, in covariances that are even in the lag."""
    wanted, given = np.arange(n_lags)[:, None], np.arange(len(lagged))
    padded = np.hstack([taps, np.zeros((len(taps), n_lags + len(lagged)))])
    weights = padded[:, abs(wanted - given)] + padded[:, wanted + given] * (given > 0)
    return (weights @ lagged.swapaxes(0, 1)).swapaxes(0, 1)


def _observed(moments: Moments, filters: Filters) -> NDArray[np.bool_]:
    """Mark the pairs whose filters the lagged moments span.

    With empty steps, a filter would magnify the sampling error that each lag then has.
    """
    span = 0 if has_empty_steps(moments) else len(moments.pairs) - len(moments.damped)
    return (np.add.outer(filters.reach, filters.reach) <= span) & crossed_pairs(moments)


def _fitted_autocovariance(filters: Filters, n_lags: int) -> Array:
    """Return the removed parts' autocovariances, lag first, if the spectra are right."""
    n_frequencies = filters.power.shape[1]
    waves = np.cos(np.outer(np.arange(n_lags), np.linspace(0, np.pi, n_frequencies)))
    waves[:, [0, -1]] /= 2
    return waves @ filters.removed_power.T / (n_frequencies - 1)


def check_smoothing(
    moments: Moments,
    filters: Filters,
    modes: NDArray[np.intp],
    signal: Array,
    removed: Array,
) -> Checks:
    """Describe the fit, from `filtered_moments`. `modes` lists the kept variates in their order."""
    patterns = filters.patterns
    # In shares of the total variance, whose square can underflow or overflow.
    metric = (patterns * moments.variances) @ patterns.T / moments.spectrum.total
    outside = whiteness.outside_traces(moments) / moments.spectrum.total
    traces = np.sum(removed * metric, axis=(1, 2)) + outside
    if whiteness.is_negligible(traces[0] * moments.spectrum.total, moments):
        autocorrelation, p_value, surplus = np.zeros(len(traces) - 1), 1.0, 0.0
    else:
        autocorrelation = np.clip(traces[1:] / traces[0], -1, 1)
        p_value, surplus = _test(moments, filters, metric, removed, outside)

    kept = signal[:, modes, modes].T
    memory = np.clip(kept[:, 1:] / np.maximum(kept[:, :1], np.finfo(float).tiny), -1, 1)
    values, vectors = eigh_descending(patterns.T @ signal[0] @ patterns)
    return Checks(
        (vectors * values) @ vectors.T,
        (patterns.T * filters.noise) @ patterns,
        autocorrelation,
        p_value,
        bool(p_value < _CERTAIN and surplus > _LARGE * traces[0]),
        memory,
        time_scale(memory, moments.spectrum.n_steps),
    )


def _test(
    moments: Moments, filters: Filters, metric: Array, removed: Array, outside: Array
) -> tuple[float, float]:
    """Test the pooled autocovariance of what was removed; return the p-value and largest surplus.

    Even a perfect filter leaves each variate's removed part a negative autocovariance, and that
    was fitted, so it is no evidence. What remains is zero if the fit is right: the lagged
    covariances between different variates' removed parts, and those of all that was removed whole.
    """
    from scipy.special import chdtrc

    spectrum, n_steps, n_lags = moments.spectrum, moments.spectrum.n_steps, len(removed)
    tested = metric * (_observed(moments, filters) & ~np.diag(filters.kept))
    surplus = np.sum(removed[1:] * tested, axis=(1, 2)) + outside[1:]

    # White noise has a negative bias from being orthogonal to the lines and the kept variates.
    kept, whole = filters.axes[:, filters.kept], np.diag(tested).sum() + outside[0]
    free = max(n_steps - spectrum.n_terms - kept.shape[1], 1)
    coverage = moments.pairs[1:n_lags] / n_steps
    surplus += (
        whole
        / free
        * (spectrum.n_terms * coverage + np.sum(moments.lagged[1:n_lags] * (kept @ kept.T), (1, 2)))
    )

    # Bartlett's formula, less the part that the exact orthogonality of the scores takes away.
    power = filters.removed_power
    shares = spectrum.variances / spectrum.total
    rest = shares[len(metric) :]
    squares = np.sum(tested**2 * (power @ power.T)) / power.shape[1] + np.sum(rest**2)
    squares += max(outside[0] - rest.sum(), 0) * shares[-1]
    volatility_clustering = outliers.volatility_clustering(moments, (n_lags - 1) // 2)
    excess = outliers.noise_excess(volatility_clustering, moments, kept.shape[1])
    variance = max(squares - whole**2 / free, 0) / free * (1 + excess) / np.maximum(coverage, 1e-9)
    variance += whiteness.TRACE_ROUNDING**2
    statistic = np.sum(surplus**2 / variance)
    return float(chdtrc(max(np.count_nonzero(coverage), 1), statistic)), float(abs(surplus).max())
