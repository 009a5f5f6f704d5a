"""A record's time stamps, as the model's clock and as the measure of its gaps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._labels.inputs.durations import elapsed_time, in_days
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.inputs.steps import as_instants
from xdenoise._labels.messages import warn
from xdenoise._math.types import Array
from xdenoise._models.repair.prediction import clock
from xdenoise._models.repair.prediction.clock import Clock
from xdenoise._runtime.threads import GRAPH_LOCK

_SLACK = 0.11
"""Of a step. Months differ in length by this much, and three of them are still '3 months'."""


@dataclass(frozen=True)
class _Stamps:
    """From the oldest step on."""

    kind: str
    elapsed: Array
    origin: float = np.nan
    """The oldest: a Julian day for dates."""
    periods: tuple[float, ...] = ()


def _stamps(record: Record) -> _Stamps:
    array, dim, forwards = record.array, record.dim, -1 if record.backwards else 1
    if elapsed := elapsed_time(array, dim):
        days = elapsed.days[::forwards]
        if np.all(np.diff(days) > 0):
            origin = _julian_day(array[dim].variable[::forwards][:1])
            return _Stamps("days", days, origin, (1, 7, elapsed.year))
    elif dim in array.coords and array[dim].dtype.kind in "fiu":
        numbers = array[dim].to_numpy()[::forwards]
        elapsed_numbers = (numbers - numbers[0]).astype(float)
        if np.isfinite(elapsed_numbers).all():
            return _Stamps("numbers", elapsed_numbers, float(numbers[0]))
    return _Stamps("positions", np.arange(float(record.stack.n_time)), 0.0)


def _julian_day(first: xr.Variable) -> float:
    """Return that of a stamp, in its own calendar, or NaN if it is no date."""
    try:
        decoded = xr.coders.CFDatetimeCoder().decode(first.to_base_variable())
    except ValueError:  # as for months since a date
        return np.nan
    stamp = as_instants(pd.Index(decoded.values))[0]
    if isinstance(stamp, pd.Period):
        stamp = stamp.to_timestamp()
    if isinstance(stamp, pd.Timestamp):
        return float(stamp.to_julian_date())
    return float(stamp.toordinal(fractional=True)) if hasattr(stamp, "calendar") else np.nan


def attrs_of(record: Record) -> dict[str, Any]:
    """Return the attributes that keep the clock of a fit on this record."""
    stamps = _stamps(record)
    step = clock.choose_step(stamps.elapsed, record.stack.n_time * record.stack.n_cells)
    origin = {} if np.isnan(stamps.origin) else {"clock_origin": stamps.origin}
    return {"clock_unit": stamps.kind, "clock_step": step, **origin}


def clock_of(record: Record, attrs: Mapping[Any, Any], *, fitted: bool) -> Clock:
    """Return the record's times on a fit's clock. It may be the very record that was `fitted`."""
    stamps = _stamps(record)
    if stamps.kind != attrs.get("clock_unit"):
        return Clock(np.arange(float(record.stack.n_time)), anchored=False)
    step, later = attrs["clock_step"], stamps.origin - attrs.get("clock_origin", np.nan)
    # A count that starts where the fit's did may only have been started again.
    anchored = fitted or (not np.isnan(later) and (stamps.kind == "days" or later != 0))
    times = (stamps.elapsed + np.nan_to_num(later)) / step
    return Clock(times, anchored, tuple(period / step for period in stamps.periods))


def warn_of_absent_rows(record: Record, steps: Clock) -> None:
    """Say that steps which are not on the axis get no estimates."""
    if count := clock.n_absent(steps.times):
        warn(
            f"{record.dim!r} lacks {count:,} of its regular steps, so {record.stack.name} is not "
            f"filled there. To have them filled, add them first, with .resample({record.dim}=...)"
            ".asfreq() or .reindex."
        )


def in_long_gaps(record: Record, max_gap: int | str) -> Any:
    """Return where the stack's values lie in a gap of more than so many steps, or so long."""
    stack, time = record.stack, record.stack.n_label_axes
    if not isinstance(max_gap, str):
        at, longest = np.arange(float(stack.n_time)), float(max_gap)
    else:
        if (elapsed := elapsed_time(record.array, record.dim)) is None:
            raise ValueError(
                f"max_gap={max_gap!r} is a duration, and {record.dim!r} has no dates to measure it "
                "by. Pass a number of steps."
            )
        at = np.abs(elapsed.days - elapsed.days[0])
        longest = in_days("max_gap", max_gap, elapsed.year)
    step = np.median(np.diff(at)) if len(at) > 1 else 0
    at = at.reshape(-1, *[1] * len(stack.space_shape))
    with GRAPH_LOCK:
        gaps = np.isnan(stack.data)
        before = _running_maximum(np.where(gaps, -step, at), time)
        from_the_end = np.flip(np.where(gaps, -at.max() - step, -at), time)
        after = -np.flip(_running_maximum(from_the_end, time), time)
        return gaps & (after - before - step > longest + _SLACK * step)


def _running_maximum(values: Any, axis: int) -> Any:
    if not hasattr(values, "dask"):
        return np.maximum.accumulate(values, axis)
    from dask.array.reductions import cumreduction

    return cumreduction(np.maximum.accumulate, np.maximum, -np.inf, values, axis, values.dtype)
