"""The checks of `whiteness`, for noise with a memory: only the lags beyond it count."""

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.checks.whiteness import MemoryTest
from xdenoise._models.denoise.stats import persistence
from xdenoise._models.denoise.types import Modes, Moments


def autocorrelations(moments: Moments, series: Array) -> Array:
    """Return a row for each column of `series`, at the first lags beyond the memory."""
    far = moments.far
    assert far is not None
    lags = (0, *range(far.memory + 1, far.memory + moments.lags + 1))
    covariances = np.column_stack([np.sum(series * (far.at(lag) @ series), axis=0) for lag in lags])
    return covariances[:, 1:] / np.maximum(covariances[:, :1], np.finfo(float).tiny)


def removed_traces(moments: Moments, signal: Modes) -> Array:
    """Return the removed part's summed autocovariance at those lags, as far as the scores go."""
    removed = np.eye(len(signal.filters)) - signal.filters @ signal.basis
    return (np.sum(removed**2, axis=0) * moments.variances) @ autocorrelations(moments, removed)


def find_memory(moments: Moments, signal: Modes) -> list[MemoryTest]:
    """Test the most persistent of the combinations that are removed whole."""
    far, lags, rank, m = moments.far, moments.lags, len(signal.variances), moments.n_working
    assert far is not None
    if rank >= m:
        return []
    untouched = np.linalg.qr(signal.basis[:, :m].T, mode="complete")[0][:, rank:]
    removed = np.eye(len(signal.filters), m) @ untouched
    past = persistence.far_past(moments, lags, m - rank)
    squared, variates = persistence.canonical_analysis(far, removed, removed, past)
    p_value = persistence.p_value(moments, lags, squared[0], removed, removed, len(past), 0)
    chance = len(past) * (m - rank) / (moments.spectrum.n_steps - far.memory)
    pattern = variates[:, 0] - variates[:, 0] @ signal.filters @ signal.basis
    correlation = np.sqrt(max(squared[0] - chance, 0))
    return [MemoryTest(p_value, float(correlation * (pattern**2 @ moments.variances)))]
