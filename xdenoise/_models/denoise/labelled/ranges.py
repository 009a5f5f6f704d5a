"""Warn of a result that leaves a range which its input keeps."""

import numpy as np
import xarray as xr

from xdenoise._labels.cf.values import valid_range
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.messages import warn
from xdenoise._labels.names import own_name
from xdenoise._labels.results.ranges import kept_range, rounding, value_span
from xdenoise._math.types import Array
from xdenoise._models.denoise.fit import Fit
from xdenoise._runtime.extremes import NEARLY_ZERO, Extremes

PILED_AT_ZERO = "piled_at_zero"
"""The attribute of the diagnostics by which `apply` knows of a pile in data that it cannot read."""
_PILE = 0.05
"""The share of zeros that makes a pile. Rain has ten times as many, and calm winds fewer."""
_REACH = 3
"""Standard deviations of the signal. A record of a thousand values gets about this far."""


def piles_up_at_zero(fit: Fit, n_time: int) -> bool:
    """Return whether many values are zero and none is less. Cells that never vary do not count."""
    extremes, counts = fit.extremes, fit.valid_fraction * n_time
    always_zero = counts[np.isnan(fit.local_signal_fraction) & (fit.mean <= extremes.low)].sum()
    many = extremes.n_zeros - always_zero > _PILE * (counts.sum() - always_zero)
    return bool(many and extremes.high > 0 and abs(extremes.low) <= NEARLY_ZERO * extremes.high)


def _positive_on_average(fit: xr.Dataset) -> bool:
    """Tell an amount from anomalies, of which a few new steps may all be positive by chance."""
    return not (fit[own_name(fit.attrs, "time_mean")].values < 0).any()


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
    return value_span(low)[0], value_span(high)[1]


def check_result(record: Record, extremes: Extremes | None, fit: xr.Dataset, result: Array) -> None:
    """Warn if the result leaves a range that the input keeps.

    `extremes` are the input's, if it has been read. Those of a lazy result are estimated.
    """
    if extremes is not None and extremes.fill_value is not None:
        return  # that has its own warning, and wrecks any range
    low, high = valid_range(record.array) if extremes is None else kept_range(record, extremes)
    reason = "its declared valid range"
    piled = bool(fit.attrs.get(PILED_AT_ZERO))
    never_negative = piled if extremes is None else extremes.low >= -NEARLY_ZERO * extremes.high
    at_zero = never_negative and low < 0 and (piled or _positive_on_average(fit))
    declared, low = low, 0 if at_zero else low
    if (low, high) == (-np.inf, np.inf):
        return
    lazy = hasattr(result, "dask")
    least, most = _expected_extremes(fit, extremes) if lazy else value_span(result)
    slack = rounding(least, most)
    # A value that was given, and comes back, is no fault of the filter.
    below = least < (low if extremes is None else min(low, extremes.low)) - slack
    above = most > high + slack
    if not (below or above):
        return
    if at_zero and not above:
        reason = "zero, where its values pile up" if piled else "zero, which the input never does"
    if at_zero and not (piled or below):
        low = declared
    limits = [f"min={low:.8g}"] * (low > -np.inf) + [f"max={high:.8g}"] * (high < np.inf)
    outcome = "will probably go" if lazy else "goes"
    reached = "" if lazy else f" (to {least if below else most:.3g})"
    warn(
        f"The result for {record.stack.name} {outcome} {'below' if below else 'above'} {reason}"
        f"{reached}, because the filter ignores physical limits. To keep them, call "
        f".clip({', '.join(limits)}) on the result. That shifts the mean a little."
    )
