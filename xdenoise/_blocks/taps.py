"""Symmetric filters along time, over series with missing steps."""

import numpy as np

from xdenoise._estimators.types import Array


def apply_taps(series: Array, taps: Array) -> Array:
    """Filter each column of `series` with its row of `taps`, the weights at distances 0, 1, ...

    A neighbour that is missing, or beyond the record, is replaced by the one at the same distance
    on the other side, and failing that by the step itself. So an output depends on nothing beyond
    the taps' reach, and chunks with a halo of that length have no seams.
    """
    n_steps, reach = len(series), taps.shape[1] - 1
    padded = np.pad(series, ((reach, reach), (0, 0)), constant_values=np.nan)
    missing = np.isnan(padded).any(axis=1)
    taps = taps.astype(series.dtype)
    filtered = series * taps[:, 0]
    for distance in range(1, reach + 1):
        before = slice(reach - distance, reach - distance + n_steps)
        after = slice(reach + distance, reach + distance + n_steps)
        both = padded[before] + padded[after]
        rows = np.flatnonzero(missing[before] | missing[after])
        other = np.fmax(padded[before][rows], padded[after][rows])
        both[rows] = 2 * np.where(np.isnan(other), series[rows], other)
        both *= taps[:, distance]
        filtered += both
    return filtered
