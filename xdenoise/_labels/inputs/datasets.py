"""Which variables of a Dataset are measurements."""

import numbers
from collections.abc import Hashable, Sequence

import xarray as xr

from xdenoise._labels.cf.quantities import has_flags, is_angle, is_called_time, is_time
from xdenoise._labels.cf.references import (
    COORDINATE_REFERENCES,
    is_identifier,
    named_by,
    named_by_others,
)
from xdenoise._labels.inputs.codes import has_units, holds_codes
from xdenoise._labels.inputs.record import MASK_FLAGS, USE_COMPONENTS, Space, space_names
from xdenoise._labels.inputs.steps import UNPACK, is_ragged
from xdenoise._labels.messages import as_text, warn

_MODIFIERS = ("detection_minimum", "number_of_observations", "standard_error", "_flag")
"""Endings of a standard name that make a variable the description of another (CF appendix C)."""
_SAMPLED_VALUES = 1000
"""Enough of an array of objects to tell text from numbers."""


def _holds_numbers(array: xr.DataArray) -> bool:
    """Whether an array of objects seems to hold numbers. One on dask is not computed."""
    if array.chunks:
        return "dtype" not in array.encoding
    side = int(_SAMPLED_VALUES ** (1 / array.ndim))
    sample = array.variable[tuple(slice(None, None, size // side + 1) for size in array.shape)]
    known = [item for item in sample.values.ravel() if item is not None and item == item]
    return any(isinstance(item, numbers.Number) and not isinstance(item, bool) for item in known)


def _is_plainly_no_measurement(array: xr.DataArray, dataset: xr.Dataset) -> bool:
    """Whether a variable holds text, times, flags, identifiers or the bounds of a coordinate."""
    stem, _, ending = str(array.name).rpartition("_")
    # Packed numbers, and floats with units, are measurements among which a few values are flags.
    coding = {"dtype": array.dtype} | array.encoding | array.attrs
    measured = "scale_factor" in coding or (has_units(array) and "float" in str(coding["dtype"]))
    return bool(
        array.dtype.kind not in "fiucmO"
        or is_time(array)
        or is_identifier(array)
        or (array.dtype.kind == "O" and not _holds_numbers(array))
        or (has_flags(array) and not measured)
        or (ending in ("bnds", "bounds") and (stem in dataset.variables or stem in dataset.dims))
    )


def _obstacle(array: xr.DataArray, space: Sequence[str]) -> str | None:
    """Return why a variable that holds numbers over time cannot be fitted, and the remedy."""
    if lacking := [dim for dim in space if dim not in array.dims]:
        return f"lacks the dimension {lacking[0]!r}. Denoise it alone, with its own space."
    if array.dtype.kind == "O":
        return "has dtype object. If it holds numbers, convert it with .astype(float)."
    if array.dtype.kind == "m":
        return "holds durations. Convert them to numbers, or open with decode_timedelta=False."
    if has_flags(array):
        return f"has flag attributes. {MASK_FLAGS}"
    if str(array.name).endswith(("_bnds", "_bounds")):
        return "is named like cell bounds. If it holds measurements, denoise it alone."
    return USE_COMPONENTS if is_angle(array) else None


def candidates(
    dataset: xr.Dataset, dim: str, space: Sequence[str], *, may_compute: bool = False
) -> dict[Hashable, str | None]:
    """Return the variables that look like measurements, each with any reason not to fit it."""
    ancillary = named_by_others(dataset, ignore=COORDINATE_REFERENCES)
    obstacles = {
        name: _obstacle(array, space)
        for name, array in dataset.data_vars.items()
        if dim in array.dims
        and array.ndim > 1
        and name not in ancillary
        and not _is_plainly_no_measurement(array, dataset)
        and (has_flags(array) or not holds_codes(array, dim, may_compute=may_compute))
    }
    # Surface pressure and standard errors describe other variables, unless they stand alone.
    named = named_by_others(dataset)
    primary = {
        name: obstacle
        for name, obstacle in obstacles.items()
        if name not in named
        and not as_text(dataset[name].attrs.get("standard_name")).endswith(_MODIFIERS)
    }
    return primary if None in primary.values() else obstacles


def measurements(dataset: xr.Dataset, dim: str, space: Space) -> list[Hashable]:
    """Return the variables to fit, and warn of any other that a user might expect among them.

    The list is empty only if the Dataset holds nothing but angles.
    """
    names = space_names(dataset, dim, space, "the Dataset")
    obstacles = candidates(dataset, dim, [] if space is None else names, may_compute=True)
    skipped = [(name, obstacle) for name, obstacle in obstacles.items() if obstacle]
    if not {None, USE_COMPONENTS} & set(obstacles.values()):
        remedy = " ".join(f"{name!r} {obstacle}" for name, obstacle in skipped[:1]) or (
            f"It holds a ragged array. {UNPACK}"
            if is_ragged(dataset)
            else "Check dim and space. To denoise one series for each variable, call "
            ".to_dataarray('station') first."
        )
        raise ValueError(
            f"No variable of the Dataset holds numeric measurements over {dim!r} and "
            f"{'a space dimension' if space is None else names}. {remedy}"
        )
    for name, obstacle in skipped:
        warn(f"{name!r} comes back unchanged, because it {obstacle}")
    return [name for name, obstacle in obstacles.items() if obstacle is None]


def variable_of(dataset: xr.Dataset, name: Hashable, dim: str) -> xr.DataArray:
    """Return one variable, with its stations' identifiers and times among its coordinates."""
    array, coords = _without_others_levels(dataset[name], dataset), {}
    for key, variable in dataset.data_vars.variables.items():
        if not set(variable.dims) <= set(array.dims):
            continue
        if is_identifier(variable):
            # Joining files along time repeats a data variable at every step.
            repeated = dim in variable.dims and variable.ndim > 1
            coords[key] = variable.isel({dim: 0}) if repeated else variable
        elif dim not in array.coords and is_called_time(key, variable) and key != name:
            coords[key] = variable
    return array.assign_coords(coords) if coords else array


def _without_others_levels(array: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Drop the scalar coordinates that only other variables name: xarray gives them to all."""
    if not (array.encoding | array.attrs).get("coordinates"):
        return array
    foreign = named_by_others(dataset) - set(named_by(array))
    return array.drop_vars([key for key in foreign if key in array.coords and not array[key].ndim])
