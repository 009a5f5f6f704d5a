"""Warnings on the size of values: an input or a result outside the range that it should keep."""

import numpy as np
import xarray as xr

from xdenoise._blocks.fit import Fit
from xdenoise._blocks.sums.extremes import Extremes
from xdenoise._estimators.types import Array
from xdenoise._labels.cf.values import VALID_RANGE, valid_range
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.messages import warn
from xdenoise._labels.names import own_name

PILED_AT_ZERO = "piled_at_zero"
"""The attribute of the diagnostics by which `apply` knows of a pile in data that it cannot read."""
_PILE = 0.05
"""The share of zeros that makes a pile. Rain has ten times as many, and calm winds fewer."""
_ZERO = 1e-4
"""Of the highest value. Packing in 16 bits moves a zero by less."""
_ROUNDING = 1e-6
"""Of the largest value: what unpacking or filtering in float32 can add."""
_REACH = 3
"""Standard deviations of the signal. A record of a thousand values gets about this far."""


def piles_up_at_zero(fit: Fit, n_time: int) -> bool:
    """Return whether many values are zero and none is less. Cells that never vary do not count."""
    extremes, counts = fit.extremes, fit.valid_fraction * n_time
    always_zero = counts[np.isnan(fit.local_signal_fraction) & (fit.mean <= extremes.low)].sum()
    many = extremes.n_zeros - always_zero > _PILE * (counts.sum() - always_zero)
    return bool(many and extremes.high > 0 and abs(extremes.low) <= _ZERO * extremes.high)


def check_input(record: Record, extremes: Extremes) -> tuple[float, float]:
    """Warn of values outside the declared range, and return the limits that the values keep."""
    low, high = valid_range(record.array)
    slack = _ROUNDING * max(abs(extremes.low), abs(extremes.high))
    below, above = extremes.low < low - slack, extremes.high > high + slack
    if below or above:
        declared = " and ".join(key for key in VALID_RANGE if key in record.array.attrs)
        tests = [f"(da >= {low - slack:.8g})"] * below + [f"(da <= {high + slack:.8g})"] * above
        warn(
            f"{record.stack.name} runs from {extremes.low:.6g} to {extremes.high:.6g}, outside its "
            f"{declared} ({low:.6g} to {high:.6g}), and all values were used. If those outside "
            f"mark missing data, mask them first, with da.where({' & '.join(tests)}). If the range "
            "is out of date, delete it from the attributes."
        )
    return -np.inf if below else low, np.inf if above else high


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
    return float(np.fmin.reduce(low, None)), float(np.fmax.reduce(high, None))


def check_ranges(record: Record, extremes: Extremes | None, fit: xr.Dataset, result: Array) -> None:
    """Warn if the input leaves its declared range, or the result leaves one that the input keeps.

    `extremes` are the input's, if it has been read.
    """
    low, high = valid_range(record.array) if extremes is None else check_input(record, extremes)
    reason = "its declared valid range"
    negative = extremes is not None and extremes.low < -_ZERO * extremes.high
    at_zero = bool(fit.attrs.get(PILED_AT_ZERO)) and low < 0 and not negative
    low = 0 if at_zero else low
    if (low, high) == (-np.inf, np.inf):
        return
    if record.stack.lazy:
        least, most = _expected_extremes(fit, extremes)
    else:
        least, most = (float(extreme.reduce(result, None)) for extreme in (np.fmin, np.fmax))
    slack = _ROUNDING * max(abs(least), abs(most))
    # A value that was given, and comes back, is no fault of the filter.
    below = least < (low if extremes is None else min(low, extremes.low)) - slack
    above = most > high + slack
    if not (below or above):
        return
    if at_zero and not above:
        reason = "zero, where its values pile up"
    limits = [f"min={low:.8g}"] * (low > -np.inf) + [f"max={high:.8g}"] * (high < np.inf)
    outcome = "will probably go" if record.stack.lazy else "goes"
    reached = "" if record.stack.lazy else f" (to {least if below else most:.3g})"
    warn(
        f"The result for {record.stack.name} {outcome} {'below' if below else 'above'} {reason}"
        f"{reached}, since a linear filter knows no limits. Call .clip({', '.join(limits)}) on it "
        "if you need them kept; that shifts the mean a little."
    )
