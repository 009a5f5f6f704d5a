"""Warnings on the size of values: fill values, and an input outside its declared range."""

import numpy as np

from xdenoise._labels.cf.values import VALID_RANGE, valid_range
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.messages import warn
from xdenoise._math.types import Array
from xdenoise._runtime.extremes import Extremes, extremes_of

_ROUNDING = 1e-6
"""Of the largest value: what unpacking or filtering in float32 can add."""


def holds_fill_value(value: float) -> str:
    """Return the finding that an array holds this fill value."""
    return (
        f"holds {value:.6g}, which looks like an unmasked fill value and would wreck the result. "
        f"Mask it first, with da.where(~np.isclose(da, {value:.6g})), or declare it as the "
        "_FillValue."
    )


def rounding(least: float, most: float) -> float:
    """Return how far rounding may have moved values of this range."""
    return _ROUNDING * max(abs(least), abs(most))


def value_span(values: Array) -> tuple[float, float]:
    """Return the lowest and the highest value."""
    return float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))


def kept_range(record: Record, extremes: Extremes) -> tuple[float, float]:
    """Return the declared range, without any limit that the input itself breaks."""
    (low, high), slack = valid_range(record.array), rounding(extremes.low, extremes.high)
    below, above = extremes.low < low - slack, extremes.high > high + slack
    return -np.inf if below else low, np.inf if above else high


def check_input(record: Record, extremes: Extremes) -> None:
    """Warn if the input has values outside its declared range."""
    (low, high), kept = valid_range(record.array), kept_range(record, extremes)
    slack = rounding(extremes.low, extremes.high)
    tests = [f"(da >= {low - slack:.8g})"] * (kept[0] != low)
    tests += [f"(da <= {high + slack:.8g})"] * (kept[1] != high)
    if tests:
        declared = " and ".join(key for key in VALID_RANGE if key in record.array.attrs)
        warn(
            f"{record.stack.name} runs from {extremes.low:.6g} to {extremes.high:.6g}, outside its "
            f"{declared} ({low:.6g} to {high:.6g}), and all values were used. If those outside "
            f"mark missing data, mask them first, with da.where({' & '.join(tests)}). If the range "
            "is out of date, delete it from the attributes."
        )


def check_new_values(record: Record) -> Extremes | None:
    """Look for fill values and values out of range in data that no fit has read.

    Return their extremes, or None for a dask array, which is never computed only to check it.
    """
    if record.stack.lazy:
        return None
    extremes = extremes_of(record.stack.data, *value_span(record.stack.data))
    if extremes.fill_value is not None:
        warn(f"{record.stack.name} {holds_fill_value(extremes.fill_value)}")
    check_input(record, extremes)
    return extremes
