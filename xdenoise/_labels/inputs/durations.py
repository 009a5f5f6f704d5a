"""Turn the user's `noise_memory`, in steps or as a duration, into steps."""

import datetime
import math
import re

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._errors import check_integer
from xdenoise._labels.inputs.record import require_dimension
from xdenoise._labels.inputs.steps import runs_backwards

NoiseMemory = int | str | datetime.timedelta | np.timedelta64

_MOST_UNEVEN = 0.15
"""How far the steps of a regular axis may differ, as a share: months differ by a tenth."""
_CALENDAR_UNITS = re.compile(r"(\d+(?:\.\d+)?)\s*(?:(Y[SE]?|years?)|M[SE]?|months?)")
"""Years and months, which pandas refuses as durations because their length varies."""
_DAYS_IN_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366}


def memory_in_steps(memory: NoiseMemory, data: xr.DataArray | xr.Dataset, dim: str) -> int:
    """Return the fewest steps that cover `memory`."""
    if not isinstance(memory, str | datetime.timedelta | np.timedelta64):
        if isinstance(memory, float):
            raise TypeError(
                f"noise_memory must be a whole number of steps or a duration such as '5D', got "
                f"{memory!r}."
            )
        return check_integer("noise_memory", memory, 0)
    require_dimension(dim, data.dims, "dim", "the data")
    runs_backwards(data, dim)  # shuffled stamps get their own error
    stamps = data.indexes[dim] if dim in data.indexes else pd.Index([])
    duration = _duration(memory, _DAYS_IN_YEAR.get(getattr(stamps, "calendar", ""), 365.25))
    if not duration:
        return 0
    lengths = _step_lengths(stamps)
    if lengths is None:
        raise ValueError(
            f"noise_memory={memory!r} is a duration, and {dim!r} has no dates to measure it by. "
            "Pass a number of steps."
        )
    unevenness = (lengths.max() - lengths.min()) / lengths.mean()
    if unevenness > _MOST_UNEVEN:
        raise ValueError(
            f"noise_memory={memory!r} is a duration, and the steps of {dim!r} are uneven: from "
            f"{lengths.min()} to {lengths.max()}. Pass a number of steps, or put the data on a "
            "regular axis with .reindex."
        )
    return max(math.ceil(duration / lengths.mean() - unevenness - 1e-9), 1)


def _duration(memory: str | datetime.timedelta | np.timedelta64, year: float) -> pd.Timedelta:
    if isinstance(memory, np.timedelta64):
        unit = np.datetime_data(memory.dtype)[0]
        if unit in ("Y", "M", "generic"):
            memory = f"{memory.astype(int)}{unit.removeprefix('generic')}"
    text = memory.strip() if isinstance(memory, str) else ""
    if found := _CALENDAR_UNITS.fullmatch(text):
        return pd.Timedelta(days=float(found[1]) * (year if found[2] else year / 12))
    try:
        # pandas would read a bare number as nanoseconds.
        duration = pd.NaT if re.fullmatch(r"[\d.]+", text) else pd.Timedelta(memory)
    except ValueError:
        duration = pd.NaT
    if duration is pd.NaT or duration < pd.Timedelta(0):
        raise ValueError(
            f"noise_memory={memory!r} is not a duration of zero or more. Pass a number of steps, "
            "such as 5, or a duration with its unit, such as '6h', '5D' or '2 years'."
        )
    return duration


def _step_lengths(stamps: pd.Index) -> pd.TimedeltaIndex | None:
    """Return the time from each stamp to the next, or None if the stamps are not times."""
    if isinstance(stamps, pd.PeriodIndex):
        stamps = stamps.to_timestamp()
    if len(stamps) < 2 or not (stamps.dtype.kind in "mM" or hasattr(stamps[0], "month")):
        return None
    return abs(pd.to_timedelta(stamps[1:] - stamps[:-1]))
