"""Match new data with a saved fit, and label what comes of applying it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from xdenoise._labels.cf.units import same_units
from xdenoise._labels.inputs.matching import align, locate
from xdenoise._labels.inputs.record import Record, check_suitable, not_an_array, read_record
from xdenoise._labels.inputs.steps import in_time_units_of, require_time_dimension
from xdenoise._labels.messages import listing, name_of, warn
from xdenoise._labels.names import own_name
from xdenoise._labels.results.output import like_input
from xdenoise._labels.saved import require_dimensions, roles, unwrap
from xdenoise._labels.schema import SPACE, Schema
from xdenoise._math.types import Index
from xdenoise._runtime.threads import GRAPH_LOCK

Join = Literal["exact", "left"]
_PARTIAL = "xdenoise_partial"
"""The attribute of diagnostics that have lost some of the fit's cells to `join="left"`."""


@dataclass(frozen=True)
class Match:
    """New data and a saved fit, over the same cells in the same order."""

    record: Record
    """The data, and after their own cells any that only the fit has, as gaps."""
    saved: xr.Dataset
    schema: Schema
    given: Record
    """The data without those added cells."""
    has_time: bool
    """False for a single step, which was given a time dimension."""

    def result(self, values: Any, first: str | None = None) -> xr.DataArray:
        """Label values that are laid out as `record.stack` is, as the data were given.

        `first` names a further axis in front.
        """
        given = self.given
        if first is not None:
            with GRAPH_LOCK:
                template = given.array.expand_dims({first: len(values)})
            template.encoding = {}
            given = replace(given, array=template, labels=(first, *given.labels))
        result = like_input(given, self._given_cells(values))
        if self.has_time:
            return result
        step = result.isel({self.given.dim: 0})
        step.encoding = result.encoding
        return step

    def diagnostics(self, series: Mapping[str, Any], settings: Mapping[str, Any]) -> xr.Dataset:
        """Return the fit with the new steps' series in place of its own."""
        given, schema = self.given, self.schema
        saved = self.saved.drop_dims(given.dim, errors="ignore").drop_encoding()
        saved = saved.drop_vars([own_name(saved.attrs, n) for n in schema.series], errors="ignore")
        saved = saved.isel({dim: slice(given.array.sizes[dim]) for dim in given.space})
        saved = saved.assign_attrs(settings, applied=1)
        if self.record.stack.n_cells > given.stack.n_cells:
            saved.attrs[_PARTIAL] = 1
        series = {
            name: self._given_cells(values) if SPACE in schema.series[name].dims else values
            for name, values in series.items()
        }
        saved = schema.with_series(given, schema.with_coords_of(given, saved), series)
        return saved if self.has_time else saved.isel({given.dim: 0})

    def _given_cells(self, values: Any) -> Any:
        stack = self.given.stack
        if self.record.stack.n_cells == stack.n_cells:
            return values
        with GRAPH_LOCK:
            values = values[..., *map(slice, stack.space_shape)]
            same_shape = stack.lazy and values.shape == stack.data.shape
            return values.rechunk(stack.data.chunks) if same_shape else values


def match(
    array: xr.DataArray,
    saved: xr.Dataset,
    schema: Schema,
    join: Join = "exact",
    dataset: xr.Dataset | None = None,
) -> Match:
    """Check new data against a saved fit. `dataset` is the one that the array came from."""
    if not isinstance(array, xr.DataArray):
        raise not_an_array(array)
    if saved.attrs.get(_PARTIAL):
        raise ValueError(
            "These diagnostics come from apply(join='left') on data that lacked some of the fit's "
            "cells, so they hold only a part of the fit. Pass the original diagnostics."
        )
    dim, space = roles(saved)
    reference = unwrap(saved, schema.reference)[own_name(saved.attrs, schema.reference)]
    require_dimensions(reference, space)
    for name in reference.dims:
        if name not in array.dims:
            keep = f"keep it by selecting with a list: .sel({name}=[...])."
            raise ValueError(
                f"The fit is over {name!r}, and {name_of(array)} has only {array.dims}. Rename its "
                "dimension, or " + (keep if name in space else f"pass diagnostics.sel({name}=...).")
            )
    has_time = dim in array.dims
    timed = array if has_time else _one_step(array, dim, reference)
    given = read_record(timed, dim, space, dataset)
    _require_same_units(given, reference.attrs.get("units"))
    check_suitable(given)
    if join == "left":
        record, saved = _union(given, saved, schema, reference)
    else:
        record, saved = given, align(timed, saved, reference.dims, space, "the fit", labelled=True)
    return Match(record, in_time_units_of(given.array, saved, dim), schema, given, has_time)


def _one_step(array: xr.DataArray, dim: str, reference: xr.DataArray) -> xr.DataArray:
    """Give a time dimension to an array that has none, if it can only be a single step."""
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
    step = array.expand_dims(dim)
    step.encoding = array.encoding
    return step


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


def _union(
    given: Record, saved: xr.Dataset, schema: Schema, reference: xr.DataArray
) -> tuple[Record, xr.Dataset]:
    """Give both sides every cell: the data as gaps, and the fit as cells that had no data."""
    array, space = given.array, given.space
    places = {dim: locate(array, saved, dim, "the fit") for dim in space}
    known = {dim: np.flatnonzero(at >= 0) for dim, at in places.items()}
    retired = {dim: np.setdiff1d(np.arange(saved.sizes[dim]), places[dim]) for dim in space}
    saved = saved.drop_vars([name for name in saved.data_vars if given.dim in saved[name].dims])

    # The cells in common get every check of an exact join, and the labels their order.
    shared = saved.isel({dim: places[dim][known[dim]] for dim in space})
    align(
        array.isel({given.dim: slice(1), **known}), shared, space, space, "the fit", labelled=True
    )
    labels = [dim for dim in reference.dims if dim not in space]
    saved = saved.isel({dim: locate(array, saved, dim, "the fit", every=True) for dim in labels})

    for dim in space:
        order = np.concatenate([places[dim], retired[dim]])
        saved = saved.isel({dim: np.maximum(order, 0)})
        if (order < 0).any():
            new = listing(given.describe((int(at),), [dim]) for at in np.flatnonzero(order < 0))
            warn(
                f"The fit does not know {new}, so {given.stack.name} comes back unchanged there. "
                "Fit again once the new cells have a record."
            )
            saved = _blanked(saved, schema, dim, order >= 0)
    return _with_gaps(given, retired), saved


def _blanked(saved: xr.Dataset, schema: Schema, dim: str, known: Any) -> xr.Dataset:
    """Give the fields their padding, except at the `known` positions along `dim`."""
    blanked = {}
    for name, field in schema.fields.items():
        variable = saved.variables.get(own_name(saved.attrs, name))
        if variable is not None and dim in variable.dims:
            values = variable.where(xr.Variable(dim, known), field.padding).astype(variable.dtype)
            blanked[own_name(saved.attrs, name)] = variable.copy(data=values.data)
    return saved.assign(blanked)


def _with_gaps(given: Record, added: Mapping[str, Index]) -> Record:
    """Append empty cells. They repeat the first cell's coordinates, which nothing reads."""
    if not any(map(len, added.values())):
        return given
    stack, sizes = given.stack, given.array.sizes
    widths = [(0, 0)] * (stack.n_label_axes + 1) + [(0, len(added[dim])) for dim in given.space]
    at = {dim: np.pad(np.arange(sizes[dim]), (0, len(added[dim]))) for dim in given.space}
    with GRAPH_LOCK:
        values = np.pad(stack.data.astype(stack.result_dtype), widths, constant_values=np.nan)
        laid_out = xr.Variable((*given.labels, given.dim, *given.space), values)
        array = given.array.isel(at).copy(data=laid_out.transpose(*given.array.dims).data)
        beside = given.beside.isel(at, missing_dims="ignore")
    return replace(given, array=array, stack=replace(stack, data=values), beside=beside)
