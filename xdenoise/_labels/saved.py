"""Read diagnostics, fresh or reopened, as a fit for given data."""

import json
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels.cf.units import same_units
from xdenoise._labels.inputs.matching import align
from xdenoise._labels.inputs.record import Record, check_suitable, not_an_array, read_record
from xdenoise._labels.inputs.steps import in_time_units_of, require_time_dimension
from xdenoise._labels.messages import name_of
from xdenoise._labels.names import own_name
from xdenoise._labels.results.diagnostics import NEWEST_FORMAT, VARIABLES
from xdenoise._labels.results.output import like_input
from xdenoise._labels.results.ranges import check_new_values, check_result
from xdenoise._labels.results.removed import check_removed
from xdenoise._models.denoise.apply import applying
from xdenoise._models.denoise.apply.operator import Operator
from xdenoise._models.denoise.estimators.traits import TRAITS, traits_of

_NEEDED = ["time_mean", "filters", "basis", "gap_patterns", "gap_precision"]


def as_fit(diagnostics: Any) -> xr.Dataset:
    """Return the diagnostics of one variable, or raise if this release cannot apply them."""
    fit = unwrap(diagnostics, *_NEEDED)
    return unwrap(fit, "taps") if traits_of(fit.attrs).filters_in_time else fit


def unwrap(diagnostics: Any, *needed: str) -> xr.Dataset:
    """Return the diagnostics of one variable, if this release can read the `needed` ones there."""
    if isinstance(diagnostics, xr.DataTree):
        if diagnostics.children:
            raise ValueError(
                f"These diagnostics hold the fits of {list(diagnostics.children)}. Pass one of "
                f"them, as in diagnostics[{next(iter(diagnostics.children))!r}]."
            )
        diagnostics = diagnostics.to_dataset()
    if not isinstance(diagnostics, xr.Dataset):
        raise TypeError(
            f"Expected the diagnostics of a fit, got {type(diagnostics).__name__}. Pass "
            "result.diagnostics, or xr.open_dataset of the file that they were written to."
        )
    require_readable(diagnostics)
    if lacking := [name for name in needed if own_name(diagnostics.attrs, name) not in diagnostics]:
        method = diagnostics.attrs.get("method")
        if lacking[0] in VARIABLES and diagnostics.attrs.get("estimator", method) not in TRAITS:
            raise ValueError(
                f"These diagnostics come from {method}(), which has no signal modes to forecast or "
                "draw. Pass those of optimal, orthogonal, pca or smooth; to see a repair, call "
                "result.plot()."
            )
        raise ValueError(
            f"The diagnostics lack {lacking}. Pass them whole. Those of a Dataset have a group for "
            "each variable: open them with xr.open_datatree."
        )
    return diagnostics


def require_readable(diagnostics: xr.Dataset | xr.DataTree) -> None:
    """Raise unless the diagnostics are in a format that this release knows."""
    found = diagnostics.attrs.get("xdenoise_format")
    if found is None:
        raise ValueError(
            "These are not xdenoise diagnostics, or they have lost their attributes: there is no "
            "'xdenoise_format'. Pass result.diagnostics as it was returned or saved."
        )
    if int(found) > NEWEST_FORMAT:
        raise ValueError(
            f"This fit has xdenoise_format {found}, and this release reads up to {NEWEST_FORMAT}. "
            "Upgrade xdenoise to use it."
        )


def roles(fit: xr.Dataset) -> tuple[str, tuple[str, ...]]:
    """Return the `dim` and `space` of a fit."""
    return str(fit.attrs["dim"]), tuple(json.loads(fit.attrs["space"]))


def to_operator(record: Record, fit: xr.Dataset) -> Operator:
    """Arrange a fit whose cells are in the record's order as the block layer takes it."""

    def arranged(name: str, *own: str, space: tuple[str, ...] = record.space) -> Any:
        """Order the axes as labels, `own`, space. A label that the fit lacks shares the one fit."""
        variable = fit.variables[own_name(fit.attrs, name)]
        inner = [own_name(fit.attrs, dim) for dim in own]
        fitted = [dim for dim in record.labels if dim in variable.dims and dim not in inner]
        values = variable.compute().transpose(*fitted, *inner, *space).values
        values = values[tuple(slice(None) if dim in fitted else None for dim in record.labels)]
        shape = (*record.stack.label_shape, *values.shape[len(record.labels) :])
        return np.broadcast_to(values, shape)

    basis = arranged("basis", "mode")
    has_taps = own_name(fit.attrs, "taps") in fit.data_vars
    return Operator(
        mean=arranged("time_mean"),
        filters=arranged("filters", "mode"),
        basis=np.nan_to_num(basis) if np.isnan(basis).any() else basis,
        gap_patterns=arranged("gap_patterns", "gap_mode"),
        gap_precision=arranged("gap_precision"),
        taps=arranged("taps", "mode", "tap_distance", space=()) if has_taps else None,
        long_taps=bool(fit.attrs.get("noise_memory", 0)),
    )


def _require_same_units(record: Record, theirs: str | None) -> None:
    if theirs is None or record.units is None or same_units(theirs, record.units):
        return
    if record.quantity is not None:
        registry = record.quantity._REGISTRY
        if theirs in registry and registry.Unit(theirs) == record.quantity:
            return
    raise ValueError(
        f"{record.stack.name} has units {record.units!r}, and the fit was made in {theirs!r}. "
        f"Convert the data; if only the spelling differs, call .assign_attrs(units={theirs!r})."
    )


def match_cells(array: xr.DataArray, fit: xr.Dataset, like: str) -> tuple[Record, xr.Dataset]:
    """Check new data against any saved fit, and return all of the fit in the data's order.

    `like` is a variable of the fit over its labels and cells, in the data's units. A single step
    without a time dimension gets one; `without_added_time` takes it off the result.
    """
    if not isinstance(array, xr.DataArray):
        raise not_an_array(array)
    dim, space = roles(fit)
    reference = fit[own_name(fit.attrs, like)]
    require_dimensions(reference, space)
    for name in reference.dims:
        if name not in array.dims:
            raise ValueError(
                f"The fit is over {name!r}, and {name_of(array)} has only {array.dims}. Rename its "
                "dimension" + ("." if name in space else f", or pass diagnostics.sel({name}=...).")
            )
    if dim not in array.dims:
        along = array[dim].dims if dim in array.coords else ()
        if len(along) == 1:
            raise ValueError(
                f"The fit's time is {dim!r}, which is only a coordinate of {name_of(array)}. Call "
                f".swap_dims({{{along[0]!r}: {dim!r}}}) first."
            )
        require_time_dimension(array, dim, name_of(array))
        if others := [name for name in array.dims if name not in reference.dims]:
            raise ValueError(
                f"The fit's time is {dim!r}, and {name_of(array)} has {array.dims}. Call "
                f'.rename({others[0]}="{dim}") if that is time, or else .expand_dims("{dim}").'
            )
        encoding, array = array.encoding, array.expand_dims(dim)
        array.encoding = encoding
    record = read_record(array, dim, space)
    _require_same_units(record, reference.attrs.get("units"))
    check_suitable(record)
    fit = align(array, fit, reference.dims, space, "the fit", labelled=True)
    return record, in_time_units_of(record.array, fit, dim)


def without_added_time(record: Record, array: xr.DataArray, result: xr.DataArray) -> xr.DataArray:
    """Return the result for `array` without the time dimension that `match_cells` gave it."""
    if record.dim in array.dims:
        return result
    step = array.copy(deep=False, data=result.isel({record.dim: 0}).data)
    step.attrs, step.encoding = result.attrs, result.encoding
    return step


def require_dimensions(
    fit: xr.Dataset | xr.DataArray | xr.Variable, names: Iterable[Hashable]
) -> None:
    """Raise if the user has selected along a dimension that the fit needs."""
    if cut := [name for name in names if name not in fit.dims]:
        raise ValueError(
            f"The diagnostics have lost the dimension {cut[0]!r}, perhaps to .sel or .isel. Pass "
            "them whole, as the method returned them."
        )


def match(array: xr.DataArray, diagnostics: Any) -> tuple[Record, xr.Dataset]:
    """Check new data against the fit of a denoising method, and put that in the data's order."""
    fit = as_fit(diagnostics)
    require_dimensions(fit, [own_name(fit.attrs, name) for name in ("mode", "gap_mode")])
    return match_cells(array, fit, "time_mean")


def factors(record: Record, fit: xr.Dataset) -> Any:
    """Return the factors under a matched fit, and a last column: NaN at empty steps, else 0."""
    series = applying.apply(record.stack, to_operator(record, fit), gaps=True, fill_gaps=True)[1]
    check_new_values(record)
    return series


def apply_fit(array: xr.DataArray, diagnostics: Any, fill_gaps: bool) -> xr.DataArray:
    """Denoise new data with a fit."""
    record, fit = match(array, diagnostics)
    operator = to_operator(record, fit)
    values, _ = applying.apply(record.stack, operator, gaps=True, fill_gaps=fill_gaps)
    extremes = check_new_values(record)
    if extremes is None or extremes.fill_value is None:
        values = check_removed(record, fit, values)
    check_result(record, extremes, fit, values)
    return without_added_time(record, array, like_input(record, values))
