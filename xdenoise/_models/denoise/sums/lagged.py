"""Lagged products, summed block by block.

Each sum carries its first and last rows, so a product across a boundary counts exactly once,
however short the blocks are.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from xdenoise._math.types import Array

_MOST_DIRECT_LAGS = 10
"""The Fourier transform costs about as much as this many lags, however many it gives.

On 40 years of days at 30 stations, it saves a third of the time of `smooth`."""


@dataclass(frozen=True)
class LaggedSums:
    """`Σ_t a_{t+lag} a_t'` over a run of steps, or only its trace, for each lag."""

    sums: Array
    head: Array
    tail: Array
    lags: tuple[int, ...]
    """Ascending from 0."""
    further: tuple[Array, Array] | None = None
    """If `sums` covers only the leading columns: each column's own sums, and all those at lag 0."""

    def matrices(self) -> Array:
        """Return the sums of all columns, with zeros for those that were skipped."""
        if self.further is None:
            return self.sums
        (own, at_zero), n_crossed = self.further, self.sums.shape[1]
        sums = own[:, None] * np.eye(len(at_zero))
        sums[:, :n_crossed, :n_crossed], sums[0] = self.sums, at_zero
        return sums


def lagged_sums(
    series: Array, lags: int | tuple[int, ...], n_crossed: int | None = None
) -> LaggedSums:
    """Sum the products within one block, at these `lags`, or at all up to that one.

    The columns from `n_crossed` on are multiplied by the others at lag 0 only.
    """
    chosen = tuple(range(lags + 1)) if isinstance(lags, int) else lags
    pairs = [(series[lag:], series[: max(len(series) - lag, 0)]) for lag in chosen]
    if isinstance(lags, int) and lags > _MOST_DIRECT_LAGS:
        sums = _by_fourier_transform(series[:, :n_crossed], lags).astype(float)
    else:
        sums = np.array([one[:, :n_crossed].T @ two[:, :n_crossed] for one, two in pairs], float)
    further = None
    if sums.shape[1] < series.shape[1]:
        own: Array = np.array([np.vecdot(one.T, two.T) for one, two in pairs], float)
        further = own, (series.T @ series).astype(float)
    head, tail = series[: chosen[-1]].copy(), series[-chosen[-1] :].copy()
    return LaggedSums(sums, head, tail, chosen, further)


def _by_fourier_transform(series: Array, max_lag: int) -> Array:
    """Sum the products at all lags exactly, from the cross-spectra of short segments.

    Each segment is correlated with itself and the next one, which together hold all its partners.
    """
    from scipy import fft

    length = fft.next_fast_len(max_lag, real=True)
    padded = np.pad(series, ((0, -len(series) % length), (0, 0)))
    segments = padded.reshape(len(padded) // length, length, series.shape[1]).swapaxes(0, 1)
    own = fft.rfft(segments, 2 * length, axis=0)
    with_next = own.copy()
    # A delay by half the transform's length flips the sign of every odd frequency.
    with_next[::2, :-1] += own[::2, 1:]
    with_next[1::2, :-1] -= own[1::2, 1:]
    return fft.irfft(with_next.mT @ own.conj(), axis=0)[: max_lag + 1]


def traces(series: Array, n_earlier: int, max_lag: int) -> Array:
    """Sum the traces at lags from 1, of the products that start in the first `n_earlier` steps."""
    if (lacking := n_earlier + max_lag - len(series)) > 0:
        series = np.concatenate([series, np.zeros((lacking, series.shape[1]), series.dtype)])
    shape, (down, across) = (n_earlier, max_lag + 1, series.shape[1]), series.strides
    windows = as_strided(series, shape, (down, down, across), writeable=False)
    # Step by step, so that a long float32 sum is finished in float64.
    return np.vecdot(windows[:, 1:], windows[:, :1]).sum(axis=0, dtype=float)


def merge(early: LaggedSums, late: LaggedSums) -> LaggedSums:
    """Combine two neighbouring runs of steps."""
    sums, further = early.sums + late.sums, None
    if early.further and late.further:
        further = early.further[0] + late.further[0], early.further[1] + late.further[1]
    n_before, n_crossed, max_lag = len(early.tail), sums.shape[-1], early.lags[-1]
    for at, lag in enumerate(early.lags):
        first, last = max(lag - n_before, 0), min(lag, len(late.head))
        if first >= last:
            continue
        earlier = early.tail[n_before - lag + first : n_before - lag + last]
        later = late.head[first:last]
        if sums.ndim == 1:
            sums[at] += np.vecdot(later, earlier).sum(dtype=float)
        else:
            sums[at] += later[:, :n_crossed].T @ earlier[:, :n_crossed]
        if further:
            further[0][at] += np.vecdot(later.T, earlier.T)
    head, tail = early.head, late.tail
    if len(head) < max_lag:
        head = np.concatenate([head, late.head])[:max_lag]
    if len(tail) < max_lag:
        tail = np.concatenate([early.tail, tail])[-max_lag:]
    return LaggedSums(sums, head, tail, early.lags, further)
