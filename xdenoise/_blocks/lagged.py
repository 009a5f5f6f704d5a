"""Lagged products, summed block by block.

Each sum carries its first and last rows, so a product across a boundary counts exactly once,
however short the blocks are.
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._estimators.types import Array


@dataclass(frozen=True)
class LaggedSums:
    """`Σ_t a_{t+lag} a_t'` over a run of steps, or only its trace, for lags from 0."""

    sums: Array
    head: Array
    tail: Array


def _product(later: Array, earlier: Array, trace: bool) -> Array:
    # Row by row, so that a long float32 sum is finished in float64.
    return np.vecdot(later, earlier).sum(dtype=float) if trace else later.T @ earlier


def lagged_sums(series: Array, max_lag: int, *, trace: bool = False) -> LaggedSums:
    """Sum the products within one block."""
    sums = [
        _product(series[lag:], series[: max(len(series) - lag, 0)], trace)
        for lag in range(max_lag + 1)
    ]
    return LaggedSums(np.array(sums, float), series[:max_lag].copy(), series[-max_lag:].copy())


def reweighted(
    plain: LaggedSums, series: Array, weighted: Array, weight: Array, max_lag: int
) -> LaggedSums:
    """Return the sums of `weighted`, which is `series` times `weight`, given those of `series`.

    Where few steps have a weight other than 1, correcting their products is the cheaper way. It
    would cancel digits if a weight were tiny.
    """
    if np.mean(weight != 1) > 0.1 or weight.min() < 0.1 or max_lag >= len(plain.sums):
        return lagged_sums(weighted, max_lag)
    sums = plain.sums[: max_lag + 1].copy()
    for lag in range(min(max_lag + 1, len(series))):
        change = weight[lag:] * weight[: len(weight) - lag] - 1
        steps = np.flatnonzero(change)
        sums[lag] += (series[steps + lag].T * change[steps]) @ series[steps]
    return LaggedSums(sums, weighted[:max_lag].copy(), weighted[-max_lag:].copy())


def join_traces(parts: list[LaggedSums]) -> LaggedSums:
    """Join the traces of different cells over the same steps."""
    return LaggedSums(
        np.sum([part.sums for part in parts], axis=0),
        np.hstack([part.head for part in parts]),
        np.hstack([part.tail for part in parts]),
    )


def merge(early: LaggedSums, late: LaggedSums) -> LaggedSums:
    """Combine two neighbouring runs of steps."""
    sums = early.sums + late.sums
    max_lag, n_before = len(sums) - 1, len(early.tail)
    for lag in range(1, max_lag + 1):
        first, last = max(lag - n_before, 0), min(lag, len(late.head))
        if first < last:
            earlier = early.tail[n_before - lag + first : n_before - lag + last]
            sums[lag] += _product(late.head[first:last], earlier, trace=sums.ndim == 1)
    head, tail = early.head, late.tail
    if len(head) < max_lag:
        head = np.concatenate([head, late.head])[:max_lag]
    if len(tail) < max_lag:
        tail = np.concatenate([early.tail, tail])[-max_lag:]
    return LaggedSums(sums, head, tail)
