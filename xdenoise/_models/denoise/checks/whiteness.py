"""Tests of whether what a projection removed has memory.

Each of the four finds a kind that the others miss. Among the leading scores: one combination that
its past predicts, one that the factors drive, or faint memory in all. And any in the further ones.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from xdenoise._math.types import Array, PerPanel
from xdenoise._models.denoise.stats import outliers
from xdenoise._models.denoise.stats.correlations import (
    both_sides,
    past_offsets,
    predictable,
    root_p_values,
)
from xdenoise._models.denoise.stats.subspaces import eigh_descending, traces_with, turned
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

    p_value: PerPanel
    """NaN if there was nothing to test."""
    mode_covariance: PerPanel = 0.0
    """The lagged covariance, in the removed part, of the one mode that the test points to."""


def removed_traces(moments: Moments, signal: Modes, first: int = 0) -> Array:
    """Return the trace of the removed part's covariance by lag from 0, from score `first` on."""
    variances, lagged = moments.variances, moments.lagged[..., : moments.n_lags, :, :]
    removed = np.eye(variances.shape[-1])[:, first:] - signal.filters @ signal.basis[..., first:]
    metric = (removed * variances[..., None, first:]) @ removed.mT
    return traces_with(lagged, metric) + outside_traces(moments)


def outside_traces(moments: Moments) -> Array:
    """Return the same for the part outside the scores, all of which is removed."""
    variances, lagged = moments.variances, moments.lagged[..., : moments.n_lags, :, :]
    outside = moments.traces - np.einsum("...lii,...i->...l", lagged, variances)
    # This difference of large numbers may be all rounding error; the spectrum bounds it.
    further = moments.spectrum.variances[..., variances.shape[-1] :]
    outside[..., 0] = further.sum(axis=-1) + _unresolved(moments)
    return np.asarray(np.clip(outside, -outside[..., :1], outside[..., :1]))


def _unresolved(moments: Moments) -> PerPanel:
    """Return the variance of the components that the solver did not find."""
    spectrum = moments.spectrum
    return np.maximum(spectrum.total - spectrum.variances.sum(axis=-1), 0) * (not spectrum.complete)


def is_negligible(variance: PerPanel, moments: Moments) -> PerPanel:
    """Say whether a variance could be rounding error."""
    return variance <= _NEGLIGIBLE_SHARE * moments.spectrum.total


def find_memory(moments: Moments, signal: Modes) -> list[MemoryTest]:
    """Run on a batch those of the four tests that have something to look at."""
    (k, rank), n_steps = signal.filters.shape[1:], moments.spectrum.n_steps
    wanted = max(moments.n_working, rank + FEWEST_TESTED)
    n_tested = min(wanted, k, rank + max(n_steps // _STEPS_PER_TESTED, 1))
    clustering = outliers.volatility_clustering(moments, moments.lags)
    excess = outliers.noise_excess(clustering, moments, rank)
    tests = [_test_further_scores(moments, signal, n_tested, excess)]
    if n_tested <= rank:
        return tests

    # The degrees of freedom that the mean and the factors leave.
    steps = outliers.effective_steps(moments, moments.lags, excess) - rank - 1
    largest_root = partial(_test_largest_root, moments, signal, steps)
    # The combinations of the leading scores that the signal leaves alone are removed whole.
    removed = np.linalg.qr(signal.basis[..., :n_tested].mT, mode="complete")[0][..., rank:]
    # Their own past ignores loudness, so it shows a quiet signal under loud noise.
    past = past_offsets(moments.lags, n_tested - rank, n_steps)
    tests.append(largest_root(removed, removed, past, 0))
    tests.append(_test_mean_autocorrelation(moments, signal, steps, removed))
    if rank:
        # If the factors' neighbours predict more combinations than there are factors, one of those
        # was removed. Counting them forgives the little that any fit of the right rank lets slip.
        # Weights on the many further scores may have been fitted to these very lagged covariances.
        factors = np.linalg.qr(signal.filters[:, :n_tested])[0]
        around = both_sides(moments.lags, rank, n_steps)
        tests.append(largest_root(np.eye(n_tested), factors, around, rank))
    return tests


def _test_mean_autocorrelation(
    moments: Moments, signal: Modes, steps: Array, removed: Array
) -> MemoryTest:
    """Test the mean autocorrelation of the `removed` combinations, for faint memory in all."""
    from scipy.special import chdtrc

    axes, factors = _whitened(moments, removed), np.linalg.qr(signal.filters)[0]
    n_tested, count = axes.shape[1:]
    mean = traces_with(moments.damped[:, 1:, :n_tested, :n_tested], axes @ axes.mT) / count
    surplus = mean - _white_autocorrelation(moments, factors)
    statistic = np.maximum(steps, 0) * count * np.sum(surplus**2, axis=1)
    return MemoryTest(chdtrc(surplus.shape[1], statistic))


def _white_autocorrelation(moments: Moments, axes: Array) -> Array:
    """Return what to expect of white noise made orthogonal to the mean and to the series `axes`.

    Taking out smooth series leaves it negative, which on a wide grid is far beyond chance.
    """
    used, n_steps = slice(1, moments.n_lags), moments.spectrum.n_steps
    n_scores, count = axes.shape[-2:]
    taken = traces_with(moments.lagged[:, used, :n_scores, :n_scores], axes @ axes.mT)
    return -(moments.pairs[:, used] / n_steps + taken) / max(n_steps - 1 - count, 1)


def _test_largest_root(
    moments: Moments,
    signal: Modes,
    steps: Array,
    targets: Array,
    predictors: Array,
    offsets: list[int],
    skip: int,
) -> MemoryTest:
    """Test the canonical correlation after the first `skip`, between two orthonormal sets.

    Both are columns over the leading scores.
    """
    n_scores, n_targets = targets.shape[-2:]
    axes = np.concatenate([_whitened(moments, targets), _whitened(moments, predictors)], axis=-1)
    lagged = turned(moments.damped[..., :n_scores, :n_scores], axes)
    lagged[:, 0] = identity = np.eye(axes.shape[-1])
    explained = predictable(lagged, identity[:, n_targets:], offsets)
    squared, variates = eigh_descending(explained[:, :n_targets, :n_targets])

    n_regressors = len(offsets) * predictors.shape[-1] - skip
    p_value = root_p_values(squared[:, skip], n_targets - skip, n_regressors, steps)
    variate = (targets @ variates[..., skip, None]).mT @ np.eye(n_scores, signal.basis.shape[-1])
    pattern = (variate - variate @ signal.filters @ signal.basis)[:, 0]
    correlation = np.sqrt(np.maximum(squared[:, skip] - n_regressors / moments.spectrum.n_steps, 0))
    return MemoryTest(p_value, correlation * np.vecdot(pattern**2, moments.variances))


def _whitened(moments: Moments, axes: Array) -> Array:
    n_scores = axes.shape[-2]
    return axes @ outliers.whitener(axes.mT @ moments.damped[:, 0, :n_scores, :n_scores] @ axes)


def _test_further_scores(
    moments: Moments, signal: Modes, n_tested: int, excess: Array
) -> MemoryTest:
    """Test the summed autocovariance of what was removed beyond the leading `n_tested` scores.

    White noise there is turned at random among the series that are orthogonal to the mean and to
    the leading scores. That gives the sum's mean and variance, for any shape of panel.
    """
    from scipy.special import chdtrc

    spectrum, n_steps = moments.spectrum, moments.spectrum.n_steps
    if (free := n_steps - 1 - n_tested) < 2:
        return MemoryTest(np.full_like(excess, np.nan))
    # In shares of the total variance, whose square can underflow or overflow.
    traces, total = removed_traces(moments, signal, n_tested), np.reshape(spectrum.total, (-1, 1))
    expected = traces[:, :1] * _white_autocorrelation(moments, np.eye(n_tested))
    surplus, shares = (traces[:, 1:] - expected) / total, spectrum.variances / total
    rest, unresolved = shares[:, n_tested:], _unresolved(moments) / spectrum.total
    squares = np.sum(rest**2, axis=1) + unresolved * shares[:, -1]
    spread = np.maximum(squares - (rest.sum(axis=1) + unresolved) ** 2 / free, 0) / free
    coverage = moments.pairs[:, 1 : moments.n_lags] / n_steps
    variance = (spread * (1 + excess))[:, None] * coverage + TRACE_ROUNDING**2
    freedom = np.maximum(np.count_nonzero(coverage, axis=1), 1)
    p_value = chdtrc(freedom, np.sum(surplus**2 / variance, axis=1))
    return MemoryTest(np.where(is_negligible(traces[:, 0], moments), np.nan, p_value))
