"""Find the time axis, and convert its numbers between units.

Times are read and written as the numbers in the files, so that they come back unchanged, whether or
not xarray can decode them. The method sees dates where it can.
"""

import re
import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdenoise._labels.cf.quantities import is_time
from xdenoise._labels.cf.units import same_units

# CF 4.4.1 gives these calendars two names each.
_CALENDARS = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
_MONTHS_SINCE = re.compile(r"months? since (?P<year>\d+)-(?P<month>\d+)(?P<rest>.*)")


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


def with_own_step(dataset: xr.Dataset, dim: str | None) -> xr.Dataset:
    """Give a time dimension to a file of one step, whose time is a scalar coordinate."""
    scalars = [
        name
        for name, coord in dataset.coords.items()
        if not coord.ndim and is_time(coord.variable) and dim in (name, None)
    ]
    if len(scalars) > 1:
        scalars = [name for name in scalars if name == "time"]
    dated = any(each.ndim == 1 and is_time(each) for each in dataset.variables.values())
    if not scalars or dated:
        return dataset
    stamp = dataset.variables[scalars[0]]
    bounds = {each.attrs.get("bounds") for each in dataset.variables.values() if each is not stamp}
    fixed = {
        name: each.variable
        for name, each in dataset.data_vars.items()
        if name in bounds or not each.ndim or each.dtype.kind not in "fiu"
    }
    return dataset.drop_vars(fixed).chunk().expand_dims(scalars).assign(fixed)


def calendar(variable: xr.Variable) -> str:
    """Return the variable's calendar, under one of its names."""
    name = str(variable.attrs.get("calendar", "standard")).lower()
    return _CALENDARS.get(name, name)


def decoded(variable: xr.Variable) -> xr.Variable | None:
    """Return the numbers as dates, or None if xarray cannot decode them."""
    if not is_time(variable):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # on falling back to cftime, which is harmless here
            dates = xr.coders.CFDatetimeCoder().decode(variable.to_base_variable()).load()
    except (ValueError, OverflowError, TypeError):
        return None
    kept = {key: value for key, value in dates.encoding.items() if key in ("units", "calendar")}
    dates.encoding = kept | {"dtype": np.dtype("f8" if variable.dtype.kind == "f" else "i8")}
    return dates


def same_calendar(ours: xr.Variable, theirs: xr.Variable) -> bool:
    """Return whether the calendars agree. The two Gregorian ones do after 1582."""
    if {calendar(ours), calendar(theirs)} == {"standard", "proleptic_gregorian"}:
        both = decoded(ours), decoded(theirs)
        return all(dates is not None and dates.dtype.kind == "M" for dates in both)
    return calendar(ours) == calendar(theirs)


def counted_like(variable: xr.Variable, model: xr.Variable) -> xr.Variable | None:
    """Return the times in the model's units, or None if they cannot be converted."""
    units = {"units": model.attrs["units"], "calendar": calendar(model)}
    is_alike = calendar(variable) == calendar(model)
    if is_alike and same_units(variable.attrs["units"], units["units"]):
        return variable
    if is_alike and (shift := _months_between(units["units"], variable.attrs["units"])) is not None:
        return xr.Variable(variable.dims, variable.values + np.int64(shift), model.attrs)
    if (dates := decoded(variable)) is None or decoded(model) is None:
        return None
    dates.encoding = units
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # on resorting to floats, for a part of a unit
            numbers = xr.coders.CFDatetimeCoder().encode(dates).values
    except KeyError:  # xarray reads the months of a 360-day calendar, but cannot write them
        return None
    return xr.Variable(variable.dims, numbers, model.attrs)


def _months_between(earlier: str, later: str) -> int | None:
    """Return the months between the reference dates of two units, if both count whole months."""
    first, second = (_MONTHS_SINCE.fullmatch(units.strip()) for units in (earlier, later))
    if not (first and second and first["rest"] == second["rest"]):
        return None
    years, months = (int(second[part]) - int(first[part]) for part in ("year", "month"))
    return 12 * years + months
