"""Measure time: how much has passed at each step, and how long a duration is that a user names."""

import datetime
import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._errors import check_integer
from xdenoise._labels.cf.quantities import calendar_of, is_called_time, is_time
from xdenoise._labels.cf.references import variables_of
from xdenoise._labels.cf.units import ratio
from xdenoise._labels.inputs.record import require_dimension
from xdenoise._labels.inputs.steps import as_instants, runs_backwards
from xdenoise._math.types import Array

Duration = str | datetime.timedelta | np.timedelta64
NoiseMemory = int | Duration

_DAY = pd.Timedelta(days=1)
_YEAR = 365.25
_OTHER_YEARS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}
_MOST_UNEVEN = 0.15
"""How far the steps of a regular axis may differ, as a share: months differ by a tenth."""
_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_TERM = re.compile(rf"({_NUMBER})\s*([^\W\d]+)[\s,]*")
_WRITTEN = re.compile(rf"\+?(?P<terms>(?:{_TERM.pattern})*)\+?(?P<clock>\d+:\d\d:{_NUMBER})?")
"""`1.5 days`, `1h30min`, `1 day, 6:00:00`. Pandas skips the unknown, and reads `1,5D` as 15D."""
_ISO_8601 = re.compile(
    "P(?:{0}Y)?(?:{0}M)?(?:{0}W)?(?:{0}D)?(?:T(?:{0}H)?(?:{0}M)?(?:{0}S)?)?".format(f"({_NUMBER})")
)
_ISO_UNITS = ("year", "month", "week", "day", "hour", "minute", "second")
"""Pandas takes the `M` before the `T` for minutes too."""


@dataclass(frozen=True)
class Elapsed:
    """When each step took place."""

    days: Array
    """Since the earliest step, in the order of the data. So they descend if time does."""
    year: float
    """The days in a year of the calendar."""


def elapsed_time(data: xr.DataArray | xr.Dataset, dim: str) -> Elapsed | None:
    """Return the time of each step, or None unless every step has a date or a duration.

    The stamps may be datetime64, cftime, periods, ISO 8601 text or undecoded CF times, and may lie
    in a coordinate beside the dimension, as in `time(obs)`.
    """
    along = {key: one for key, one in variables_of(data).items() if one.dims == (dim,)}
    beside = [key for key, one in along.items() if is_called_time(key, one)]
    dated = [key for key, one in along.items() if key in data.coords and is_time(one)]
    for name in [dim, *beside, *(dated if len(dated) == 1 else ())]:
        if name in along and (elapsed := _elapsed(along[name])):
            return elapsed
    return None


def _elapsed(variable: xr.Variable) -> Elapsed | None:
    stamps = as_instants(variable.to_index())
    if isinstance(stamps, pd.MultiIndex) or not len(stamps) or stamps.hasnans:
        return None
    if isinstance(stamps, pd.PeriodIndex):
        stamps = stamps.to_timestamp()
    year = _OTHER_YEARS.get(getattr(stamps[0], "calendar", calendar_of(variable)), _YEAR)
    if stamps.dtype.kind in "mM":
        return Elapsed(np.asarray((stamps - stamps.min()) / _DAY), year)
    if hasattr(stamps[0], "timetuple"):
        since = stamps.values - stamps.values.min()
        return Elapsed((since / datetime.timedelta(days=1)).astype(float), year)
    if stamps.dtype.kind in "fiu" and is_time(variable):
        numbers = stamps.to_numpy(float)
        if unit := _unit_in_days(variable.attrs["units"], year):
            return Elapsed((numbers - numbers.min()) * unit, year)
    return None


def _unit_in_days(unit: str, year: float) -> float | None:
    """Return the length of a CF unit of time. Months and years are those of the calendar."""
    for name, days in (("day", 1), ("month", year / 12), ("year", year)):
        if count := ratio(unit, name):
            return count * days
    return None


def in_days(name: str, duration: Duration, year: float = _YEAR) -> float:
    """Return the length of the argument `name`, in a calendar whose `year` has so many days."""
    if isinstance(duration, str):
        days = _read(duration.strip(), year)
    elif not isinstance(duration, np.timedelta64):
        days = duration / datetime.timedelta(days=1)
    elif (unit := np.datetime_data(duration.dtype)[0]) in ("Y", "M", "generic"):
        days = _read(f"{duration.astype(int)}{unit}", year)
    else:
        days = float(duration / np.timedelta64(1, "D"))
    if not days >= 0:
        raise ValueError(
            f"{name}={duration!r} is not a duration of zero or more. Pass a number of steps, "
            "such as 5, or a duration with its unit, such as '6h', '1.5D' or '2 years'."
        )
    return days


def _read(text: str, year: float) -> float:
    """Return the days that the text spells, or NaN unless all of it is understood."""
    terms = []
    if iso := _ISO_8601.fullmatch(text.replace(",", ".")):
        terms = [term for term in zip(iso.groups(), _ISO_UNITS, strict=True) if term[0]]
    elif written := _WRITTEN.fullmatch(text):
        terms = _TERM.findall(written["terms"])
        if written["clock"]:
            terms += zip(written["clock"].split(":"), _ISO_UNITS[-3:], strict=True)
    lengths = [float(count) * _named_days(unit, year) for count, unit in terms]
    return sum(lengths) if lengths else math.nan


def _named_days(unit: str, year: float) -> float:
    """Return the length of a unit as pandas spells it, or failing that as CF does."""
    if re.fullmatch("[YM][SE]?", unit):
        return year if unit.startswith("Y") else year / 12
    try:
        return pd.Timedelta(f"1{unit}") / _DAY
    except ValueError:
        return _unit_in_days(unit, year) or math.nan


def in_steps(
    name: str,
    length: int | Duration,
    data: xr.DataArray | xr.Dataset,
    dim: str,
    *,
    within: bool = False,
) -> int:
    """Return the fewest steps that cover the argument `name`, or the most that fit `within` it."""
    if isinstance(length, float):
        raise TypeError(
            f"{name} must be a whole number of steps or a duration such as '5D', got {length!r}."
        )
    if not isinstance(length, Duration):
        return check_integer(name, length, 0)
    require_dimension(dim, data.dims, "dim", "the data")
    runs_backwards(data, dim)  # shuffled stamps get their own error
    elapsed = elapsed_time(data, dim)
    if not (days := in_days(name, length, elapsed.year if elapsed else _YEAR)):
        return 0
    if elapsed is None or not elapsed.days.any():
        raise ValueError(
            f"{name}={length!r} is a duration, and {dim!r} has no dates to measure it by. "
            "Pass a number of steps."
        )
    steps = np.abs(np.diff(elapsed.days))
    unevenness = np.ptp(steps) / steps.mean()
    if unevenness > _MOST_UNEVEN:
        shortest, longest = ((days * _DAY).round("us") for days in (steps.min(), steps.max()))
        raise ValueError(
            f"{name}={length!r} is a duration, and the steps of {dim!r} are uneven: from "
            f"{shortest} to {longest}. Pass a number of steps, or put the data on a regular axis "
            "with .reindex."
        )
    count, slack = days / steps.mean(), unevenness + 1e-9
    return math.floor(count + slack) if within else max(math.ceil(count - slack), 1)


def memory_in_steps(memory: NoiseMemory, data: xr.DataArray | xr.Dataset, dim: str) -> int:
    """Return the fewest steps that cover `noise_memory`."""
    return in_steps("noise_memory", memory, data, dim)
