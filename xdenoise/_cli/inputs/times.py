"""Find the time axis, and convert its numbers between units.

Times are read and written as the numbers in the files, so that they come back unchanged, whether or
not xarray can decode them. The method sees dates where it can.
"""

import datetime
import math
import warnings
from collections.abc import Hashable
from fractions import Fraction
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._cli.inputs.storage import DESCRIBING, UNWRITTEN, unpacked
from xdenoise._labels.cf.epochs import Epoch, read_epoch
from xdenoise._labels.cf.quantities import calendar_of, is_time
from xdenoise._labels.cf.references import owner_of
from xdenoise._labels.cf.units import ratio, same_units, split_epoch
from xdenoise._labels.inputs.steps import as_instants
from xdenoise._labels.results.encoding import without

_SECONDS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1} | {
    f"{prefix}seconds": Fraction(1, 1000**power)
    for power, prefix in enumerate(("milli", "micro", "nano"), start=1)
}
"""The units that xarray reads and writes."""
_MICROSECOND = datetime.timedelta(microseconds=1)


def _is_declared(variable: xr.Variable) -> bool:
    attrs = variable.attrs
    return str(attrs.get("axis")) == "T" or str(attrs.get("standard_name")) == "time"


def find_dimension(dataset: xr.Dataset) -> Hashable | None:
    """Return the time dimension: by its CF attributes, or failing those by its name."""
    series = {name: each for name, each in dataset.variables.items() if each.ndim == 1}
    axes = [each for name, each in series.items() if name in dataset.dims]
    clues = (
        {each.dims[0] for each in axes if _is_declared(each)},
        {each.dims[0] for each in axes if is_time(each)},
        {dim for dim in dataset.dims if str(dim).lower() == "time"},
        {each.dims[0] for each in series.values() if _is_declared(each)},
        {dim for dim in dataset.dims if "time" in str(dim).lower()},
        {each.dims[0] for each in series.values() if is_time(each)},
    )
    found = next(filter(None, clues), set())
    return found.pop() if len(found) == 1 else "time" if "time" in found else None


def find_stamps(dataset: xr.Dataset, dim: str) -> Hashable | None:
    """Return the variable that dates the steps. It need not be named after the dimension."""
    along = [name for name, each in dataset.variables.items() if each.dims == (dim,)]
    dated = [name for name in along if is_time(dataset.variables[name])]
    dated.sort(key=lambda name: (name != dim, not _is_declared(dataset.variables[name])))
    return dated[0] if dated else dim if dim in along else None


def in_order(variable: xr.Variable) -> pd.Index:
    """Return stored stamps as something that sorts as their instants do."""
    return as_instants(unpacked(variable).to_index())


def with_units(name: Hashable, dataset: xr.Dataset) -> xr.Variable:
    """Return a variable, where the bounds of times have their units and calendar (CF 7.1)."""
    variable = dataset.variables[name].to_base_variable()
    owner = dataset.variables.get(owner_of(name, dataset))
    if owner is not None and is_time(owner):
        units = (variable if is_time(variable) else owner).attrs["units"]
        variable.attrs = {"calendar": calendar_of(owner)} | variable.attrs | {"units": units}
    return variable


def _epoch(variable: xr.Variable) -> Epoch | None:
    return read_epoch(split_epoch(variable.attrs.get("units"))[1] or "")


def _reference(variable: xr.Variable) -> Any:
    """Return the reference time in UTC, or None if it is no date of a known calendar."""
    if (epoch := _epoch(variable)) is None:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", cftime.CFWarning)  # for a year that the calendar lacks
            return cftime.datetime(*epoch[:3], calendar=calendar_of(variable)) + epoch.clock
    except (ValueError, cftime.CFWarning):
        return None


def _seconds(variable: xr.Variable) -> Fraction | None:
    """Return the length of the unit, or None if it varies, as a month does in most calendars."""
    units = variable.attrs["units"]
    if calendar_of(variable) == "360_day" and ratio(units, "month") == 1:
        return Fraction(30 * _SECONDS["days"])
    seconds = ratio(units, "second")
    return Fraction(f"{seconds:.12g}") if seconds else None


def decoded(variable: xr.Variable) -> xr.Variable | None:
    """Return stored numbers as dates, or None if they cannot be decoded."""
    reference = _reference(variable)
    if reference is None or (seconds := _seconds(variable)) is None:
        return None
    # xarray gets the units in a spelling that it reads in full, and can write again.
    unit = next((name for name, size in _SECONDS.items() if seconds % size == 0), "nanoseconds")
    count = seconds / _SECONDS[unit]
    numbers = unpacked(variable)
    if count != 1:
        numbers = numbers.copy(data=numbers.values.astype(float) * float(count))
    coding = {"units": f"{unit} since {reference.isoformat(' ')}"}
    coding["calendar"] = calendar_of(variable)
    attrs = without(numbers.attrs, DESCRIBING) | coding
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # on falling back to cftime, which is harmless here
            counted = xr.Variable(numbers.dims, numbers.values, attrs)
            dates = xr.coders.CFDatetimeCoder().decode(counted).load()
    except (ValueError, OverflowError, TypeError):
        return None
    dates.encoding = coding | {"dtype": numbers.dtype}
    return dates


def same_calendar(ours: xr.Variable, theirs: xr.Variable) -> bool:
    """Return whether the calendars agree. The two Gregorian ones do after 1582."""
    if {calendar_of(ours), calendar_of(theirs)} == {"standard", "proleptic_gregorian"}:
        both = decoded(ours), decoded(theirs)
        return all(dates is not None and dates.dtype.kind == "M" for dates in both)
    return calendar_of(ours) == calendar_of(theirs)


def _conversion(variable: xr.Variable, model: xr.Variable) -> tuple[Fraction, Fraction] | None:
    """Return the factor and the shift that give the times in the model's units."""
    start, origin = _reference(variable), _reference(model)
    if start is None or origin is None:
        return None
    if (seconds := _seconds(variable)) and (unit := _seconds(model)):
        # Ordinals count the same days in both Gregorian calendars.
        days = datetime.timedelta(days=start.toordinal() - origin.toordinal())
        between = days + _time_of_day(start) - _time_of_day(origin)
        return seconds / unit, Fraction(between // _MICROSECOND, 10**6) / unit
    count_months = all(ratio(one.attrs["units"], "month") == 1 for one in (variable, model))
    if count_months and (start.day, _time_of_day(start)) == (origin.day, _time_of_day(origin)):
        return Fraction(1), Fraction(12 * (start.year - origin.year) + start.month - origin.month)
    return None


def _time_of_day(date: Any) -> datetime.timedelta:
    return date - date.replace(hour=0, minute=0, second=0, microsecond=0)


def counted_like(variable: xr.Variable, model: xr.Variable) -> xr.Variable | None:
    """Return the times in the model's units, or None if they cannot be converted.

    New numbers are floats, and have no attributes. The join stores them in the model's type if
    that holds them.
    """
    is_alike = calendar_of(variable) == calendar_of(model)
    if is_alike and same_units(variable.attrs["units"], model.attrs["units"]):
        return variable
    if (conversion := _conversion(variable, model)) is None:
        return None
    divisor = math.lcm(*(part.denominator for part in conversion))
    factor, shift = (int(part * divisor) for part in conversion)
    stored = unpacked(variable).data
    numbers = (stored.astype(float) * factor + shift) / divisor
    if model.dtype == np.int64 and stored.dtype.kind != "f":
        # Floats cannot count the nanoseconds of a year, and Python's integers can.
        exact = np.asarray(stored).astype(object) * factor + shift
        if not np.any(exact % divisor) and np.all(abs(numbers) < 2**63):
            numbers = np.asarray(exact // divisor, np.int64)
    encoding = variable.encoding | {"dtype": numbers.dtype}
    return xr.Variable(variable.dims, numbers, encoding=without(encoding, {UNWRITTEN}))
