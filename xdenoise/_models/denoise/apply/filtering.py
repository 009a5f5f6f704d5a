"""Filter the series of a fit in time: first the trend, then the taps, then the area mean.

Each of the three works on what those before it leave. Only the modes of `smooth` have a `Kind`
other than the first.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.apply.operator import Operator
from xdenoise._models.denoise.apply.splines import spline
from xdenoise._models.denoise.apply.taps import apply_long_taps, apply_taps


class Kind(IntEnum):
    """How a mode's series becomes its factor."""

    TAPS = 0
    TREND = 1
    """By its least-squares line."""
    AREA_MEAN = 2
    """By a smoothing spline."""


def by_taps(series: Array, taps: Array, long_taps: bool) -> Array:
    """Filter the leading series of each label with their taps."""
    smoothed, n_modes = series.copy(), taps.shape[-2]
    apply = apply_long_taps if long_taps else apply_taps
    for label in np.ndindex(series.shape[:-2]):
        smoothed[label][:, :n_modes] = apply(series[label][:, :n_modes], taps[label])
    return smoothed


def by_spline(series: Array, periods: Array) -> Array:
    """Return the spline through each label's single column."""
    curves = np.empty_like(series)
    for label in np.ndindex(series.shape[:-2]):
        curves[label][:, 0] = spline(series[label][:, 0], float(periods[label]))
    return curves


def filter_in_time(
    series: Any,
    operator: Operator,
    by_taps: Callable[[Any, Array, bool], Any] = by_taps,
    by_spline: Callable[[Any, Array], Any] = by_spline,
) -> Any:
    """Return the factors, from series over labels, time and filters. Dask brings its own steps."""
    if (time := operator.in_time) is None:
        return series
    if not time.kinds.any():
        return by_taps(series, time.taps, time.long_taps)

    def as_row(values: Array) -> Array:
        """Give a value for each mode or filter the shape of one step of the series."""
        row = np.zeros((*values.shape[:-1], 1, series.shape[-1]), series.dtype)
        row[..., 0, : values.shape[-1]] = values
        return row

    def combined(columns: Any, weights: Array) -> Any:
        return (columns * as_row(weights)).sum(axis=-1, keepdims=True)

    is_trend, is_area = (1.0 * (time.kinds == kind) for kind in (Kind.TREND, Kind.AREA_MEAN))
    trend = by_spline(combined(series, is_trend), np.full_like(time.period, np.inf))
    rest = series - trend * as_row(_overlaps(operator.basis, is_trend, operator.filters))
    factors = by_taps(rest, time.taps, time.long_taps)
    kept = combined(factors, _overlaps(operator.filters, is_area, operator.basis))
    area_mean = by_spline(combined(rest, is_area) - kept, time.period)
    return factors + trend * as_row(is_trend) + area_mean * as_row(is_area)


def _overlaps(rows: Array, chosen: Array, others: Array) -> Array:
    """Return the products over space of each label's `chosen` row with all of its `others`."""
    *labels, n_modes = chosen.shape
    rows, others = (x.reshape(*x.shape[: len(labels) + 1], -1) for x in (rows, others))
    return np.asarray((chosen[..., None, :] @ rows[..., :n_modes, :] @ others.mT)[..., 0, :])
