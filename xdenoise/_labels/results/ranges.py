"""Warnings on the size of values: an input or a result outside the range that it should keep."""

import numpy as np
import xarray as xr

from xdenoise._labels.cf.values import VALID_RANGE, valid_range
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.messages import warn
from xdenoise._labels.names import own_name
from xdenoise._labels.results.advice import holds_fill_value
from xdenoise._math.types import Array
from xdenoise._models.denoise.fit import Fit
from xdenoise._runtime.extremes import NEARLY_ZERO, Extremes, extremes_of

PILED_AT_ZERO = "piled_at_zero"
"""The attribute of the diagnostics by which `apply` knows of a pile in data that it cannot read."""
_PILE = 0.05
"""The share of zeros that makes a pile. Rain has ten times as many, and calm winds fewer."""
_ROUNDING = 1e-6
"""Of the largest value: what unpacking or filtering in float32 can add."""
_REACH = 3
"""Standard deviations of the signal. A record of a thousand values gets about this far."""


def piles_up_at_zero(fit: Fit, n_time: int) -> bool:
    """Return whether many values are zero and none is less. Cells that never vary do not count."""
    extremes, counts = fit.extremes, fit.valid_fraction * n_time
    always_zero = counts[np.isnan(fit.local_signal_fraction) & (fit.mean <= extremes.low)].sum()
    many = extremes.n_zeros - always_zero > _PILE * (counts.sum() - always_zero)
    return bool(many and extremes.high > 0 and abs(extremes.low) <= NEARLY_ZERO * extremes.high)


def _slack(least: float, most: float) -> float:
    return _ROUNDING * max(abs(least), abs(most))


def _span(values: Array) -> tuple[float, float]:
    return float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))


def _kept_range(record: Record, extremes: Extremes) -> tuple[float, float]:
    """Return the declared range, without any limit that the input itself breaks."""
    (low, high), slack = valid_range(record.array), _slack(extremes.low, extremes.high)
    below, above = extremes.low < low - slack, extremes.high > high + slack
    return -np.inf if below else low, np.inf if above else high


def check_input(record: Record, extremes: Extremes) -> None:
    """Warn if the input has values outside its declared range."""
    (low, high), kept = valid_range(record.array), _kept_range(record, extremes)
    slack = _slack(extremes.low, extremes.high)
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
    extremes = extremes_of(record.stack.data, *_span(record.stack.data))
    if extremes.fill_value is not None:
        warn(f"{record.stack.name} {holds_fill_value(extremes.fill_value)}")
    check_input(record, extremes)
    return extremes


def _expected_extremes(fit: xr.Dataset, extremes: Extremes | None) -> tuple[float, float]:
    """Return how far a lazy result should reach: as its signal does, within reach of the input."""
    needed = [own_name(fit.attrs, n) for n in ("time_mean", "noise_std", "local_signal_fraction")]
    if not all(name in fit for name in needed):
        return np.nan, np.nan
    mean, noise, share = (fit[name].values for name in needed)
    with np.errstate(divide="ignore", invalid="ignore"):
        signal = noise * np.sqrt(share / (1 - share))
    signal = np.where(np.isfinite(signal), signal, 0)
    low, high = mean - _REACH * signal, mean + _REACH * signal
    if extremes is not None:
        low, high = np.maximum(low, extremes.low - noise), np.minimum(high, extremes.high + noise)
    return _span(low)[0], _span(high)[1]


def check_result(record: Record, extremes: Extremes | None, fit: xr.Dataset, result: Array) -> None:
    """Warn if the result leaves a range that the input keeps.

    `extremes` are the input's, if it has been read. Those of a lazy result are estimated.
    """
    low, high = valid_range(record.array) if extremes is None else _kept_range(record, extremes)
    reason = "its declared valid range"
    negative = extremes is not None and extremes.low < -NEARLY_ZERO * extremes.high
    at_zero = bool(fit.attrs.get(PILED_AT_ZERO)) and low < 0 and not negative
    low = 0 if at_zero else low
    if (low, high) == (-np.inf, np.inf):
        return
    lazy = hasattr(result, "dask")
    least, most = _expected_extremes(fit, extremes) if lazy else _span(result)
    slack = _slack(least, most)
    # A value that was given, and comes back, is no fault of the filter.
    below = least < (low if extremes is None else min(low, extremes.low)) - slack
    above = most > high + slack
    if not (below or above):
        return
    if at_zero and not above:
        reason = "zero, where its values pile up"
    limits = [f"min={low:.8g}"] * (low > -np.inf) + [f"max={high:.8g}"] * (high < np.inf)
    outcome = "will probably go" if lazy else "goes"
    reached = "" if lazy else f" (to {least if below else most:.3g})"
    warn(
        f"The result for {record.stack.name} {outcome} {'below' if below else 'above'} {reason}"
        f"{reached}, because the filter ignores physical limits. To keep them, call "
        f".clip({', '.join(limits)}) on the result. That shifts the mean a little."
    )
