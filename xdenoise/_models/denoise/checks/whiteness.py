"""Tests of whether what a projection removed has memory.

Each of the four finds a kind that the others miss. Among the leading scores: one combination that
its past predicts, one that the factors drive, or faint memory in all. And any in the further ones.
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.stats import outliers
from xdenoise._models.denoise.stats.correlations import (
    both_sides,
    past_offsets,
    predictable,
    root_p_value,
)
from xdenoise._models.denoise.stats.subspaces import eigh_descending
from xdenoise._models.denoise.types import Modes, Moments

TRACE_ROUNDING = 1e-6
"""The error of `Moments.traces` as a share of the total variance, if products ran in float32."""
_NEGLIGIBLE_SHARE = 1e-11
"""Ten times the share below which an eigenvalue is dropped as rounding error."""
FEWEST_TESTED = 8
"""The tests look at so many scores beyond the rank, where a lost mode is likeliest to lie."""
_STEPS_PER_TESTED = 6
"""But at no more than leave three steps for each regressor, at two lags."""


@dataclass(frozen=True)
class MemoryTest:
    """The outcome of one test for memory."""

    p_value: float
    mode_covariance: float = 0.0
    """The lagged covariance, in the removed part, of the one mode that the test points to."""


def removed_traces(moments: Moments, signal: Modes, first: int = 0) -> Array:
    """Return the trace of the removed part's covariance by lag from 0, from score `first` on."""
    variances, n_lags = moments.variances, len(moments.damped)
    lagged = moments.lagged[:n_lags]
    removed = (np.eye(len(variances)) - signal.filters @ signal.basis)[:, first:]
    metric = (removed * variances[first:]) @ removed.T
    return np.sum(lagged * metric, axis=(1, 2)) + _outside_traces(moments)


def _outside_traces(moments: Moments) -> Array:
    """Return the same for the part outside the scores, all of which is removed."""
    spectrum, variances, n_lags = moments.spectrum, moments.variances, len(moments.damped)
    outside = moments.traces[:n_lags] - np.einsum("lii,i->l", moments.lagged[:n_lags], variances)
    # This difference of large numbers may be all rounding error; the spectrum bounds it.
    size = spectrum.variances[len(variances) :].sum() + _unresolved(moments)
    outside[0] = size
    return np.clip(outside, -size, size)


def _unresolved(moments: Moments) -> float:
    """Return the variance of the components that the solver did not find."""
    spectrum = moments.spectrum
    return 0.0 if spectrum.complete else max(spectrum.total - spectrum.variances.sum(), 0.0)


def is_negligible(variance: float, moments: Moments) -> bool:
    """Say whether a variance could be rounding error."""
    return variance <= _NEGLIGIBLE_SHARE * moments.spectrum.total


def find_memory(moments: Moments, signal: Modes) -> list[MemoryTest]:
    """Run those of the four tests that have something to look at."""
    rank = len(signal.variances)
    wanted = max(moments.n_working, rank + FEWEST_TESTED)
    n_tested = min(
        wanted, len(moments.variances), rank + max(moments.spectrum.n_steps // _STEPS_PER_TESTED, 1)
    )
    tests = [_test_further_scores(moments, signal, n_tested)]
    if n_tested > rank:
        # The combinations of the leading scores that the signal leaves alone are removed whole.
        untouched = np.linalg.qr(signal.basis[:, :n_tested].T, mode="complete")[0][:, rank:]
        removed = np.eye(len(moments.variances), n_tested) @ untouched
        tests.append(_test_own_past(moments, signal, removed))
        tests.append(_test_mean_autocorrelation(moments, signal, removed))
    if n_tested > rank > 0:
        tests.append(_test_driven(moments, signal, n_tested))
    return [test for test in tests if test is not None]


def _test_own_past(moments: Moments, signal: Modes, removed: Array) -> MemoryTest:
    """Test the most predictable of the `removed` combinations against their past.

    This ignores loudness, so it sees a quiet signal under loud noise.
    """
    offsets = past_offsets(moments.lags, removed.shape[1], moments.spectrum.n_steps)
    return _test_largest_root(moments, signal, removed, removed, offsets, 0)


def _test_mean_autocorrelation(moments: Moments, signal: Modes, removed: Array) -> MemoryTest:
    """Test the mean autocorrelation of the `removed` combinations, for faint memory in all."""
    from scipy.special import chdtrc

    axes, factors = _whitened(moments, removed), np.linalg.qr(signal.filters)[0]
    mean = np.sum(moments.damped[1:] * (axes @ axes.T), axis=(1, 2)) / axes.shape[1]
    surplus = mean - _white_autocorrelation(moments, factors)
    statistic = max(_steps(moments, signal), 0) * axes.shape[1] * np.sum(surplus**2)
    return MemoryTest(float(chdtrc(len(surplus), statistic)))


def _white_autocorrelation(moments: Moments, axes: Array) -> Array:
    """Return what to expect of white noise made orthogonal to the mean and to the series `axes`.

    Taking out smooth series leaves it negative, which on a wide grid is far beyond chance.
    """
    used, n_steps = slice(1, len(moments.damped)), moments.spectrum.n_steps
    taken = moments.pairs[used] / n_steps + np.sum(moments.lagged[used] @ axes * axes, axis=(1, 2))
    return -taken / max(n_steps - 1 - axes.shape[1], 1)


def _test_driven(moments: Moments, signal: Modes, n_tested: int) -> MemoryTest:
    """Test whether the factors' neighbours predict more combinations than there are factors.

    If they do, one of those was removed. Counting them, and not testing the removed part itself,
    forgives the little signal that any estimate of the right rank lets slip.
    """
    rank = len(signal.variances)
    scores = np.eye(len(moments.variances), n_tested)
    # Weights on the many further scores may have been fitted to these very lagged covariances.
    factors = scores @ np.linalg.qr(signal.filters[:n_tested])[0]
    offsets = both_sides(moments.lags, rank, moments.spectrum.n_steps)
    return _test_largest_root(moments, signal, scores, factors, offsets, rank)


def _test_largest_root(
    moments: Moments,
    signal: Modes,
    targets: Array,
    predictors: Array,
    offsets: list[int],
    skip: int,
) -> MemoryTest:
    """Test the canonical correlation after the first `skip`, between two orthonormal sets."""
    n_targets = targets.shape[1]
    axes = np.hstack([_whitened(moments, targets), _whitened(moments, predictors)])
    lagged = axes.T @ moments.damped @ axes
    lagged[0] = np.eye(axes.shape[1])
    explained = predictable(lagged, lagged[0][:, n_targets:], offsets)
    squared, variates = eigh_descending(explained[:n_targets, :n_targets])

    n_regressors = len(offsets) * predictors.shape[1] - skip
    p_value = root_p_value(squared[skip], n_targets - skip, n_regressors, _steps(moments, signal))
    variate = targets @ variates[:, skip]
    pattern = variate - variate @ signal.filters @ signal.basis
    correlation = np.sqrt(max(squared[skip] - n_regressors / moments.spectrum.n_steps, 0))
    return MemoryTest(p_value, float(correlation * (pattern**2 @ moments.variances)))


def _whitened(moments: Moments, axes: Array) -> Array:
    return axes @ outliers.whitener(axes.T @ moments.damped[0] @ axes)


def _excess(moments: Moments, signal: Modes) -> float:
    volatility_clustering = outliers.volatility_clustering(moments, moments.lags)
    return outliers.noise_excess(volatility_clustering, moments, len(signal.variances))


def _steps(moments: Moments, signal: Modes) -> float:
    """Return the degrees of freedom that the mean and the factors leave."""
    steps = outliers.effective_steps(moments, moments.lags, _excess(moments, signal))
    return steps - len(signal.variances) - 1


def _test_further_scores(moments: Moments, signal: Modes, n_tested: int) -> MemoryTest | None:
    """Test the summed autocovariance of what was removed beyond the leading `n_tested` scores.

    White noise there is turned at random among the series that are orthogonal to the mean and to
    the leading scores. That gives the sum's mean and variance, for any shape of panel.
    """
    from scipy.special import chdtrc

    spectrum, n_steps = moments.spectrum, moments.spectrum.n_steps
    traces, free = removed_traces(moments, signal, n_tested), n_steps - 1 - n_tested
    if free < 2 or is_negligible(traces[0], moments):
        return None
    leading = np.eye(len(moments.variances), n_tested)
    # In shares of the total variance, whose square can underflow or overflow.
    surplus = (traces[1:] - traces[0] * _white_autocorrelation(moments, leading)) / spectrum.total
    shares, unresolved = spectrum.variances / spectrum.total, _unresolved(moments) / spectrum.total
    rest = shares[n_tested:]
    squares = np.sum(rest**2) + unresolved * shares[-1]
    spread = max(squares - (rest.sum() + unresolved) ** 2 / free, 0) / free
    coverage = moments.pairs[1 : len(traces)] / n_steps
    variance = spread * coverage * (1 + _excess(moments, signal)) + TRACE_ROUNDING**2
    p_value = chdtrc(max(np.count_nonzero(coverage), 1), np.sum(surplus**2 / variance))
    return MemoryTest(float(p_value))
