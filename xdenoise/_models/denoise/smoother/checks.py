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
    weighted_moments,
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
    """Return the symmetric lagged covariances of the kept variates' signals, and of all removed.

    They are exact, but for the record's ends, for the pairs of variates that are `_observed`. The
    removed parts of the others count as uncorrelated, with the spectra that were fitted.
    """
    n_lags, axes, kept = moments.n_lags, filters.axes, np.flatnonzero(filters.kept)
    observed, taps = _observed(moments, filters), filters.removal[kept]
    near = without_empty_steps(moments, turned(moments.lagged[:n_lags], axes))
    near = (near + near.mT) / 2
    # Only the kept variates have taps. Those of a pair that is not observed are not applied twice.
    partners = np.flatnonzero(filters.kept | observed[kept].any(axis=0))
    reach, own = min(taps.shape[1] - 1, _span(moments)), np.searchsorted(partners, kept)
    n_given = min(n_lags + reach + taps.shape[1] - 1, len(moments.pairs))
    first = _convolution(taps, n_lags + reach, n_given)
    second = _convolution(taps[:, : reach + 1], n_lags, n_lags + reach)
    once = weighted_moments(moments, axes[:, kept], axes[:, partners], first)
    among = once[:, :, own]

    removed = near.copy()
    removed[:, kept[:, None], partners] = once[:n_lags]
    removed[:, partners[:, None], kept] = once[:n_lags].mT
    removed[:, kept[:, None], kept] = (second @ among.transpose(2, 0, 1)).swapaxes(0, 1)
    fitted = _fitted_autocovariance(filters, n_lags)[:, :, None] * np.eye(len(axes))
    removed = np.where(observed, removed, fitted)
    return (near + removed)[:, kept[:, None], kept] - among[:n_lags] - among[:n_lags].mT, removed


def _convolution(taps: Array, n_wanted: int, n_given: int) -> Array:
    """Return for each row of taps the matrix that filters a covariance that is even in the lag."""
    wanted, given = np.arange(n_wanted)[:, None], np.arange(n_given)
    padded = np.hstack([taps, np.zeros((len(taps), n_wanted + n_given))])
    return np.asarray(padded[:, abs(wanted - given)] + padded[:, wanted + given] * (given > 0))


def _span(moments: Moments) -> int:
    """Return how far the filters of a pair may reach together.

    With empty steps, a filter would magnify the sampling error that each lag then has.
    """
    return 0 if has_empty_steps(moments) else len(moments.pairs) - moments.n_lags


def _observed(moments: Moments, filters: Filters) -> NDArray[np.bool_]:
    """Mark the pairs whose filters the lagged moments span."""
    return (np.add.outer(filters.reach, filters.reach) <= _span(moments)) & crossed_pairs(moments)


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

    own = np.searchsorted(np.flatnonzero(filters.kept), modes)
    kept = signal[:, own, own].T
    memory = np.clip(kept[:, 1:] / np.maximum(kept[:, :1], np.finfo(float).tiny), -1, 1)
    values, vectors = eigh_descending(signal[0])
    vectors = patterns[filters.kept].T @ vectors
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
