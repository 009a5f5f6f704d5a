"""The time stamps. Lags count positions, so the cells must share them, in order, at any spacing."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xdenoise._labels.cf.quantities import is_called_time, is_time
from xdenoise._labels.cf.references import variables_of
from xdenoise._labels.cf.units import ratio, split_epoch
from xdenoise._labels.messages import as_text, name_of, warn

_SAMPLED_STEPS = 200
"""A coordinate over time and space is as large as the data, so only these many steps are read."""
_SAME_STEP = 0.11
"""Months differ in length by up to this share."""
_TIME_DECIMALS = 9
"""Rounding here undoes the error of a conversion, so that 24 hours make exactly 1 day."""
UNPACK = (
    "Give each value its station, and spread the values over time and stations: "
    '.assign_coords(station=("obs", ...)).set_index(obs=["time", "station"]).unstack("obs"). '
    "Round the times to a common step first, if they differ."
)
_ALIGN = (
    "Put the stations on one time axis first: for each, drop the padding, call "
    '.swap_dims({dim}="{time}") and .resample({time}=...).mean(), then join them with '
    'xr.concat(..., join="outer").'
)


def is_ragged(data: xr.DataArray | xr.Dataset) -> bool:
    """Return whether the stations' series lie end to end along one dimension (CF 9.3.3, 9.3.4)."""
    marks = {"sample_dimension", "instance_dimension"}
    return any(marks & variable.attrs.keys() for variable in variables_of(data).values())


def require_time_dimension(data: xr.DataArray | xr.Dataset, dim: object, owner: str) -> None:
    """Raise if `dim` names times that lie along other dimensions, and say how to proceed."""
    variables = variables_of(data)
    if not isinstance(dim, str) or dim in data.dims or dim not in variables:
        return
    if not (along := variables[dim].dims):
        return
    problem = f"{dim!r} is not a dimension of {owner}, but a coordinate over {along}."
    if len(along) > 1:
        raise ValueError(
            f"{problem} If the stations share their times, pass the dimension of the observations "
            f"as dim. Otherwise they must be aligned. {_ALIGN.format(dim='obs', time=dim)}"
        )
    if is_ragged(data) or len(data.dims) == 1:
        raise ValueError(f"{problem} It looks like a ragged array. {UNPACK}")
    raise ValueError(f"{problem} Pass dim={along[0]!r}.")


def check_auxiliary_times(array: xr.DataArray, dim: str, space: tuple[str, ...]) -> None:
    """Warn if `dim` only counts observations, and their times are not shared or not in order."""
    if dim in array.coords and is_time(array[dim]):
        return
    for name, coord in array.coords.variables.items():
        called_time = is_called_time(name, coord)
        if dim not in coord.dims or name == dim or not (called_time or is_time(coord)):
            continue
        cells = [key for key in coord.dims if key in space]
        stride = -(-coord.sizes[dim] // _SAMPLED_STEPS) if cells else 1
        sample = coord.isel({dim: slice(None, None, stride)}).transpose(..., dim, *cells)
        if coord.dtype.kind not in "fiuM" and not is_time(coord):
            continue
        times = _as_numbers(sample.values).reshape(*sample.shape[: sample.ndim - len(cells)], -1)
        first, last = np.fmin.reduce(times, -1), np.fmax.reduce(times, -1)
        steps = np.diff(first)
        steps = steps[~np.isnan(steps)] / stride
        if steps.size and np.any(last - first > np.median(np.abs(steps)) / 2):
            warn(
                f"{name_of(array)} has a coordinate {name!r} that differs between stations by more "
                f"than half a step, and the fit takes each position along {dim!r} for one moment. "
                + _ALIGN.format(dim=dim, time=name)
            )
        elif called_time and coord.ndim == 1 and _is_shuffled(first):
            warn(
                f"{name_of(array)} has a coordinate {name!r} that is not sorted, and lags count "
                f"positions along {dim!r}. Call .sortby({name!r}) first."
            )


def _is_shuffled(times: NDArray[np.float64]) -> bool:
    """Whether sorting would help. Times that repeat are several records end to end."""
    index = pd.Index(times).dropna()
    return index.is_unique and not (index.is_monotonic_increasing or index.is_monotonic_decreasing)


def _as_numbers(times: NDArray[Any]) -> NDArray[np.float64]:
    """Return times as distances from one of them, with NaN where there is none."""
    numbers, known = np.full(times.shape, np.nan), ~pd.isna(times)
    if known.any():
        elapsed = times[known] - times[known].min()
        numbers[known] = elapsed.astype("m8[us]") if elapsed.dtype.kind == "O" else elapsed
    return numbers


def as_instants(stamps: pd.Index) -> pd.Index:
    """Return ISO 8601 text as dates in UTC, since its offsets may differ. Other stamps stay."""
    if not _is_iso_text(stamps):
        return stamps
    try:
        return pd.to_datetime(stamps.map(as_text).str.strip(), format="ISO8601", utc=True)
    except ValueError:  # as for 30 February, in a model's calendar
        return stamps


def _is_iso_text(stamps: pd.Index) -> bool:
    is_text = len(stamps) and isinstance(stamps[0], str | bytes)
    return bool(is_text and stamps.map(as_text).str.match(r"\d{4}-\d\d").all())


def runs_backwards(data: xr.DataArray | xr.Dataset, dim: str) -> bool:
    """Return whether time descends, and raise at the first stamp that is repeated or shuffled."""
    if dim not in data.coords or data.sizes[dim] < 2:
        return False
    written = data.indexes[dim] if dim in data.indexes else pd.Index(data[dim].values)
    stamps = as_instants(written)
    # Names such as "Jan", and the tuples of a MultiIndex, have no order that we could know.
    is_name = isinstance(stamps[0], str | bytes) and not _is_iso_text(stamps)
    named = is_name or isinstance(stamps, pd.MultiIndex)
    if not named and stamps.isna().any():
        raise ValueError(
            f"{dim!r} has no stamp at position {stamps.isna().argmax()}. Drop such steps with "
            f".isel({dim}=da[{dim!r}].notnull())."
        )
    if not stamps.is_unique:
        raise ValueError(
            f"{dim!r} is repeated: {written[stamps.duplicated().argmax()]} appears more than "
            f'once, as when files overlap. Call .drop_duplicates("{dim}").sortby("{dim}") first.'
        )
    if named or stamps.is_monotonic_increasing:
        return False
    if stamps.is_monotonic_decreasing:
        return True
    rising = np.asarray(stamps[1:] > stamps[:-1])
    first = int(np.argmax(rising != (rising.mean() >= 0.5)))
    raise ValueError(
        f"{dim!r} is not sorted: {written[first + 1]} follows {written[first]}. "
        f'Call .sortby("{dim}") first.'
    )


def in_time_units_of(array: xr.DataArray, fit: xr.Dataset, dim: str) -> xr.Dataset:
    """Express the fit's undecoded times in the data's unit, and warn if the steps then differ."""
    if not all(dim in side.indexes and side[dim].dtype.kind in "fiu" for side in (array, fit)):
        return fit
    ours, theirs = array[dim], fit[dim]
    units = ours.attrs.get("units"), theirs.attrs.get("units")
    if not all(units) or (scale := ratio(units[1], units[0])) == 1:
        return fit
    steps = [np.abs(np.diff(times.values.astype(float))) for times in (ours, theirs)]
    if scale is None or (
        all(step.size for step in steps)
        and not np.isclose(steps[0].min(), scale * steps[1].min(), rtol=_SAME_STEP)
    ):
        warn(
            f"{dim!r} is in {units[0]!r} in the data and in {units[1]!r} in the fit, and the steps "
            "do not seem equally long. A fit holds for its own step: resample, or fit anew."
        )
    if scale is None:
        return fit
    epoch = split_epoch(units[1])[1]
    unit = split_epoch(units[0])[0] + ("" if epoch is None else f" since {epoch}")
    converted = (theirs.values * scale).round(_TIME_DECIMALS)
    if ours.dtype.kind != "f" and np.all(converted == converted.round()):
        converted = converted.astype(np.int64)
    return fit.assign_coords({dim: (dim, converted, theirs.attrs | {"units": unit})})


def stamps_of(owner: xr.DataArray | xr.Dataset, dim: str) -> pd.Index | None:
    """Return the time stamps from old to new, if there are any."""
    if dim not in owner.coords or owner[dim].ndim != 1:
        return None
    stamps = owner.indexes[dim] if dim in owner.indexes else pd.Index(owner[dim].values)
    return stamps[::-1] if runs_backwards(owner, dim) else stamps
