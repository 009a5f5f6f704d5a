"""Symmetric filters along time, over series with missing steps."""

import numpy as np

from xdenoise._math.types import Array, Index, Mask

_STEPS_PER_PART = 2**13
"""So many at a time keep the list of their missing neighbours short."""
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
    reaches = np.max(np.arange(taps.shape[1]) * (taps != 0), axis=1, initial=0)
    reach, filtered = int(reaches.max(initial=0)), np.empty_like(series)
    padded = np.full((len(taps), len(series) + 2 * reach), np.nan, series.dtype)
    padded[:, reach : reach + len(series)] = series.T
    for start in range(0, len(series), _STEPS_PER_PART):
        part = padded[:, start : start + _STEPS_PER_PART + 2 * reach]
        inside = _filter_inside(part, taps.astype(series.dtype), reaches)
        filtered[start : start + _STEPS_PER_PART] = inside.T
    return filtered


def _filter_inside(padded: Array, taps: Array, reaches: Index) -> Array:
    """Filter the rows, which share their gaps, but for the longest reach at either end."""
    longest, missing = reaches.max(initial=0), np.asarray(np.isnan(padded).any(axis=0))
    known, n_steps = np.where(missing, 0, padded), len(missing) - 2 * longest
    steps, others, distances = _stand_ins(missing, longest)
    counts = np.searchsorted(distances, reaches, "right")
    filtered = np.empty((len(taps), n_steps), padded.dtype)
    for row, values, own, reach, count in zip(filtered, known, taps, reaches, counts, strict=True):
        spare, both_ways = longest - reach, np.concatenate([own[reach:0:-1], own[: reach + 1]])
        row[:] = np.correlate(values[spare : len(values) - spare], both_ways)
        if count:
            other, share = values[others[:count]], min(max(own[0], 0), 1)
            added = own[distances[:count]] * (other + share * (values[steps[:count]] - other))
            row += np.bincount(steps[:count], added, len(values))[longest : longest + n_steps]
    filtered[:, missing[longest : longest + n_steps]] = np.nan
    return filtered


def _stand_ins(missing: Mask, reach: int) -> tuple[Index, Index, Index]:
    """List each inner step's missing neighbours: the step, what stands in, and the distance."""
    offsets = np.outer(np.arange(1, reach + 1), [-1, 1]).reshape(-1, 1)
    steps = np.flatnonzero(missing) + offsets
    wanted = (steps >= reach) & (steps < len(missing) - reach)
    wanted[wanted] = ~missing[steps[wanted]]
    steps, offsets = steps[wanted], np.broadcast_to(offsets, wanted.shape)[wanted]
    return steps, np.where(missing[steps + offsets], steps, steps + offsets), np.abs(offsets)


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
