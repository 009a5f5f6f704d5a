"""What the labels say: when the steps are, whether the values are amounts, and the log's breaks."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._labels.cf.quantities import calendar_of, is_time
from xdenoise._labels.cf.units import ratio, split_epoch
from xdenoise._labels.inputs.durations import elapsed_time
from xdenoise._labels.inputs.matching import align
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.inputs.steps import as_instants, runs_backwards
from xdenoise._math.types import Index
from xdenoise._models.homogenize.core.faults import Clock

_AMOUNT = re.compile(r"precip|prcp|rain|snowfall|wind.?speed|runoff|discharge")


@dataclass(frozen=True)
class Timeline:
    """The steps as numbers that mean the same in any record of the same `scale`."""

    clock: Clock
    scale: str


def timeline(array: xr.DataArray, dim: str) -> Timeline:
    """Return the steps' dates, or failing that their numbers, or failing that their positions."""
    along = [name for name, coord in array.coords.items() if coord.dims == (dim,)]
    for name in sorted(along, key=lambda name: name != dim):
        stamps = array[name].variable.to_base_variable()
        usable = name == dim or is_time(stamps)
        if usable and (elapsed := elapsed_time(xr.Dataset(coords={dim: stamps}), dim)):
            origin, since = _origin(stamps[[elapsed.days.argmin()]])
            clock = Clock(origin + elapsed.days, elapsed.year)
            return Timeline(clock, f"days since {since}, in years of {elapsed.year:g}")
    if dim in along and array[dim].dtype.kind in "fiu":
        units = array[dim].attrs.get("units", "no units")
        return Timeline(Clock(array[dim].values.astype(float), np.nan), f"numbers in {units}")
    positions = np.arange(array.sizes[dim], dtype=float)[:: -1 if runs_backwards(array, dim) else 1]
    return Timeline(Clock(positions, np.nan), f"positions among {len(positions)} steps")


def same_clock(array: xr.DataArray, dim: str, scale: str) -> Clock:
    """Return the times of new steps, if they compare with those of a fit."""
    found = timeline(array, dim)
    if found.scale != scale:
        raise ValueError(
            f"The fit dates its faults as {scale}, and {dim!r} gives {found.scale}. Give the data "
            f"a coordinate {dim!r} of the kind and the calendar that was fitted."
        )
    return found.clock


def _origin(stamp: xr.Variable) -> tuple[float, str]:
    """Return the days from an epoch to one stamp, and the epoch."""
    first = as_instants(stamp.to_index())[0]
    if isinstance(first, pd.Period):
        first = first.to_timestamp()
    if isinstance(first, pd.Timedelta):
        return first / pd.Timedelta(days=1), "the start"
    if isinstance(first, pd.Timestamp):
        return first.timestamp() / 86400, "1970"
    import cftime

    if not hasattr(first, "timetuple"):
        units = stamp.attrs["units"]
        try:
            first = cftime.num2date(first, units, calendar_of(stamp))
        except ValueError:  # months and years have no dates in most calendars
            pair = xr.Dataset(coords={"time": ("time", [0, first], stamp.attrs)})
            elapsed = elapsed_time(pair, "time")
            assert elapsed is not None
            return float(np.diff(elapsed.days)[0]), str(split_epoch(units)[1])
    return float(cftime.date2num(first, "days since 1970-01-01")), "1970"


def is_amount(record: Record) -> bool | None:
    """Return whether the metadata say that values which are never negative are amounts."""
    if any(ratio(record.units, scale) for scale in ("K", "degC", "degF")):
        return False
    called = [record.array.name, *map(record.array.attrs.get, ("standard_name", "long_name"))]
    named = _AMOUNT.search(" ".join(map(str, called)).lower())
    return True if named or ratio(record.units, "m/s") or ratio(record.units, "kg/m2/s") else None


def logged_breaks(breaks: xr.DataArray | None, record: Record) -> list[tuple[Index, Index]]:
    """Return the steps and the cells of the breaks, for each of the record's labels."""
    labels = list(np.ndindex(record.stack.label_shape))
    if breaks is None:
        return [(np.empty(0, np.intp), np.empty(0, np.intp))] * len(labels)
    array, dims = record.array, (*record.labels, record.dim, *record.space)
    if not {record.dim, *record.space} <= set(breaks.dims) <= set(dims):
        raise ValueError(
            f"breaks has the dimensions {breaks.dims}, and needs {(record.dim, *record.space)}: a "
            "break belongs to one station. Call .broadcast_like(data) if all of them changed."
        )
    steps, logged = array.indexes.get(record.dim), breaks.indexes.get(record.dim)
    if steps is not None and logged is not None and logged.isin(steps).all():
        breaks = breaks.reindex({record.dim: steps}, fill_value=False)  # a log may list few dates
    marks = align(array, breaks, breaks.dims, (record.dim, *record.space), "breaks").variable
    marks = marks.set_dims({dim: array.sizes[dim] for dim in dims}).transpose(*dims).data
    found = [np.asarray(np.argwhere(marks[label])).T for label in labels]
    return [(at[0], np.ravel_multi_index(tuple(at[1:]), record.stack.space_shape)) for at in found]
