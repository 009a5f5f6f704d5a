"""Lagged products, summed block by block.

Each sum carries its first and last rows, so a product across a boundary counts exactly once,
however short the blocks are.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike

from xdenoise._estimators.types import Array

_MOST_DIRECT_LAGS = 10
"""The Fourier transform costs about as much as this many lags, however many it gives."""


@dataclass(frozen=True)
class LaggedSums:
    """`Σ_t a_{t+lag} a_t'` over a run of steps, or only its trace, for each lag."""

    sums: Array
    head: Array
    tail: Array
    lags: tuple[int, ...] | None = None
    """Ascending; None for all from 0."""


def lagged_sums(
    series: Array, lags: int | tuple[int, ...], n_crossed: int | None = None
) -> LaggedSums:
    """Sum the products within one block, at these `lags`, or at all up to that one.

    The columns from `n_crossed` on are multiplied by the others at lag 0 only.
    """
    chosen = tuple(range(lags + 1)) if isinstance(lags, int) else lags
    sums: ArrayLike
    if n_crossed is not None and n_crossed < series.shape[1]:
        sums = _with_own_sums(lagged_sums(series[:, :n_crossed], lags).sums, series, chosen)
    elif isinstance(lags, int) and lags > _MOST_DIRECT_LAGS:
        sums = _by_fourier_transform(series, lags)
    else:
        # Unlike `@`, `dot` lets other threads run even when its result is small.
        sums = [np.dot(series[lag:].T, series[: max(len(series) - lag, 0)]) for lag in chosen]
    head, tail = series[: chosen[-1]].copy(), series[-chosen[-1] :].copy()
    return LaggedSums(np.array(sums, float), head, tail, chosen)


def _with_own_sums(crossed: Array, series: Array, lags: tuple[int, ...]) -> Array:
    """Add the further columns to the sums of the leading ones."""
    first, width = crossed.shape[1], series.shape[1]
    sums, further = np.zeros((len(lags), width, width)), np.arange(first, width)
    sums[:, :first, :first] = crossed
    rows = np.ascontiguousarray(series[:, first:].T)
    for at, lag in enumerate(lags):
        if lag:
            sums[at, further, further] = np.vecdot(rows[:, lag:], rows[:, :-lag])
        else:
            sums[at] = np.dot(series.T, series)
    return sums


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


def reweighted(
    plain: LaggedSums,
    series: Array,
    weighted: Array,
    weight: Array,
    max_lag: int,
    n_crossed: int | None = None,
) -> LaggedSums:
    """Return the sums of `weighted`, which is `series` times `weight`, given those of `series`.

    Where few steps have a weight other than 1, correcting their products is the cheaper way. It
    would cancel digits if a weight were tiny.
    """
    if np.mean(weight != 1) > 0.1 or weight.min() < 0.1 or max_lag >= len(plain.sums):
        return lagged_sums(weighted, max_lag, n_crossed)
    sums = plain.sums[: max_lag + 1].copy()
    for lag in range(min(max_lag + 1, len(series))):
        change = weight[lag:] * weight[: len(weight) - lag] - 1
        steps = np.flatnonzero(change)
        sums[lag] += (series[steps + lag].T * change[steps]) @ series[steps]
    return LaggedSums(sums, weighted[:max_lag].copy(), weighted[-max_lag:].copy())


def merge(early: LaggedSums, late: LaggedSums) -> LaggedSums:
    """Combine two neighbouring runs of steps."""
    sums = early.sums + late.sums
    lags, n_before = early.lags or range(len(sums)), len(early.tail)
    max_lag = lags[-1]
    for at, lag in enumerate(lags):
        first, last = max(lag - n_before, 0), min(lag, len(late.head))
        if first < last:
            earlier = early.tail[n_before - lag + first : n_before - lag + last]
            later = late.head[first:last]
            sums[at] += (
                np.vecdot(later, earlier).sum(dtype=float) if sums.ndim == 1 else later.T @ earlier
            )
    head, tail = early.head, late.tail
    if len(head) < max_lag:
        head = np.concatenate([head, late.head])[:max_lag]
    if len(tail) < max_lag:
        tail = np.concatenate([early.tail, tail])[-max_lag:]
    return LaggedSums(sums, head, tail, early.lags)
