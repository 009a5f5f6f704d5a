"""Symmetric filters along time, over series with missing steps."""

import numpy as np

from xdenoise._estimators.types import Array

_VALUES_PER_PART = 2**16
"""Every distance makes a pass over the steps, so take as many at a time as stay in the cache."""


def apply_taps(series: Array, taps: Array) -> Array:
    """Filter each column of `series` with its row of `taps`, the weights at distances 0, 1, ...

    A neighbour that is missing, or beyond the record, is replaced by a blend of the step itself
    and the neighbour at the same distance on the other side; by the step alone if that is missing
    too. The step's share is its own tap: it is the nearer of the two, but only a filter that
    trusts it can afford more of its noise.

    An output depends on nothing beyond the taps' reach, so chunks with a halo of that length have
    no seams.
    """
    filtered = np.empty_like(series)
    distances = np.arange(taps.shape[1])
    reaches = np.max(distances * (taps != 0), axis=1)
    # Columns whose reaches are within a factor of two go together, so few zeros are multiplied.
    groups = np.frexp(reaches)[1]
    for group in np.unique(groups):
        columns = np.flatnonzero(groups == group)
        reach = int(reaches[columns].max())
        weights = taps[columns, : reach + 1].astype(series.dtype)
        padded = np.full((len(series) + 2 * reach, len(columns)), np.nan, series.dtype)
        padded[reach : reach + len(series)] = series[:, columns]
        length = max(_VALUES_PER_PART // len(columns), 1)
        for start in range(0, len(series), length):
            part = padded[start : start + length + 2 * reach]
            filtered[start : start + length, columns] = _filter_inside(part, weights)
    return filtered


def _filter_inside(padded: Array, taps: Array) -> Array:
    """Filter all of `padded` but the taps' reach at either end."""
    reach = taps.shape[1] - 1
    n_steps = len(padded) - 2 * reach
    series, missing = padded[reach : reach + n_steps], np.asarray(np.isnan(padded).any(axis=1))
    complete, own_share = not missing.any(), np.clip(taps[:, 0], 0, 1)
    filtered = series * taps[:, 0]
    for distance in range(1, reach + 1):
        before = slice(reach - distance, reach - distance + n_steps)
        after = slice(reach + distance, reach + distance + n_steps)
        both = padded[before] + padded[after]
        if not complete:
            rows = np.flatnonzero(missing[before] | missing[after])
            own, other = series[rows], np.fmax(padded[before][rows], padded[after][rows])
            other = np.where(np.isnan(other), own, other)
            both[rows] = 2 * other + own_share * (own - other)
        both *= taps[:, distance]
        filtered += both
    return filtered
