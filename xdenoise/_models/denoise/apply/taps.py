"""Symmetric filters along time, over series with missing steps."""

import numpy as np

from xdenoise._math.types import Array

_VALUES_PER_PART = 2**16
"""Every distance makes a pass over the steps, so take as many at a time as stay in the cache."""
_LEAST_REMOVED = 1e-6
"""A filter that removed nothing of some frequency would leave it free in the missing steps."""
_TOLERANCE = 1e-10
"""Times the condition number that `_LEAST_REMOVED` allows, it is still far below any noise."""
_MOST_ITERATIONS = 1000
"""The root of that condition number. A record without gaps takes about ten."""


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


def apply_long_taps(series: Array, taps: Array) -> Array:
    """Filter each column as `apply_taps` does, at a cost that hardly depends on the taps' reach.

    Long taps would flatten a trend at the ends of the record. So here each step that is missing,
    or beyond the record, gets the value that the filter would leave unchanged. For a Wiener filter
    that is its best prediction. An output then depends on the whole series.
    """
    filtered = np.empty_like(series)
    for column, own in enumerate(taps):
        reach = int(np.flatnonzero(own).max(initial=0))
        if reach and not np.isnan(series[:, column]).all():
            filtered[:, column] = _filter_completed(series[:, column], own[: reach + 1])
        else:
            filtered[:, column] = own[0] * series[:, column]
    return filtered


def _filter_completed(series: Array, taps: Array) -> Array:
    """Solve for the missing steps by conjugate gradients, on a circle that joins the two ends."""
    from scipy import fft
    from scipy.sparse.linalg import LinearOperator, cg

    n_time, length = len(series), fft.next_fast_len(len(series) + len(taps), real=True)
    values = np.pad(series.astype(float), (0, length - n_time), constant_values=np.nan)
    missing = np.flatnonzero(np.isnan(values))
    values[missing] = 0
    removal = np.maximum(1 + taps[0] - 2 * fft.rfft(taps, length).real, _LEAST_REMOVED)

    def convolve(values: Array, response: Array) -> Array:
        return np.asarray(fft.irfft(fft.rfft(values) * response, length))

    def among_missing(guess: Array, response: Array = removal) -> Array:
        spread = np.zeros(length)
        spread[missing] = guess
        return convolve(spread, response)[missing]

    def precondition(guess: Array) -> Array:
        """Invert the filter along the long stretch beyond the record."""
        beyond = missing >= n_time
        return np.where(beyond, among_missing(guess * beyond, 1 / removal), guess)

    shape = (len(missing), len(missing))
    values[missing] = cg(
        LinearOperator(shape, among_missing, dtype=float),
        -convolve(values, removal)[missing],
        M=LinearOperator(shape, precondition, dtype=float),
        rtol=_TOLERANCE,
        maxiter=_MOST_ITERATIONS,
    )[0]
    return series - convolve(values, removal)[:n_time]
