"""The diagnostics, which are also the saved form of a fit: how any model's are written and read.

A model declares its variables once, in a `Schema`. Their dimensions are the labels first, then the
model's own axes, then the user's space dimensions.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xdenoise._labels import names
from xdenoise._labels.cf.units import difference_attrs
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.results.storable import plain_coords, storable
from xdenoise._labels.saved import require_dimensions, unwrap
from xdenoise._version import __version__

SPACE = "..."
"""Stands for the user's space dimensions. It comes last among a variable's `dims`."""
Units = Literal["data", "difference"] | None
"""Those of the data, or of a difference between two of its values."""


@dataclass(frozen=True)
class Axis:
    """A dimension of the model's own, such as `mode`, which is labelled by counting."""

    long_name: str
    first: int | None = 1
    """None for a dimension without labels, as that of a ragged array."""
    least: int = 0
    """Its length if no fit has a longer one."""


@dataclass(frozen=True)
class Field:
    """A variable that is taken from each label's fit, with the cells flat."""

    dims: tuple[str, ...]
    long_name: str
    take: Callable[[Any], ArrayLike]
    padding: float = np.nan
    """For a label with fewer entries than another or with no fit, and for a cell that the fit
    lacks. Its type is the variable's."""
    units: Units = None


@dataclass(frozen=True)
class Series:
    """A variable that comes from applying the fit. It has time before its `dims`."""

    dims: tuple[str, ...]
    long_name: str
    units: Units = None
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Schema:
    """All that a model saves."""

    fields: Mapping[str, Field]
    reference: str
    """The field that new data are matched with: one value for each cell, in the data's units, and
    NaN in a cell without data."""
    axes: Mapping[str, Axis] = field(default_factory=dict)
    series: Mapping[str, Series] = field(default_factory=dict)
    format: int = 1
    """The oldest format whose readers apply such a fit correctly."""

    def build(self, record: Record, fits: Sequence[Any], settings: Mapping[str, Any]) -> xr.Dataset:
        """Return all the diagnostics but the series. A label that was skipped has the fit None."""
        attrs = {**settings, "dim": record.dim, "space": json.dumps(record.space)}
        attrs |= self.versions
        attrs |= names.renaming(record.array, (*self.fields, *self.axes, *self.series))
        if record.array.name is not None:
            attrs["variable"] = str(record.array.name)
        own = partial(names.own_name, attrs)

        taken = {name: _take(each, fits) for name, each in self.fields.items()}
        sizes = {dim: axis.least for dim, axis in self.axes.items()}
        sizes[SPACE] = record.stack.n_cells
        for name, parts in taken.items():
            for part in parts.values():
                lengths = zip(self.fields[name].dims, part.shape, strict=True)
                sizes |= {dim: max(sizes[dim], length) for dim, length in lengths}
        variables = {
            own(name): (
                (*record.labels, *_dims(record, attrs, each.dims)),
                _stacked(record, each, taken.pop(name), [sizes[dim] for dim in each.dims]),
                {"long_name": each.long_name} | _unit_attrs(record, each.units),
            )
            for name, each in self.fields.items()
        }
        axes = {
            own(dim): (own(dim), axis.first + np.arange(sizes[dim]), {"long_name": axis.long_name})
            for dim, axis in self.axes.items()
            if axis.first is not None
        }
        return self.with_coords_of(record, xr.Dataset(variables, axes, attrs))

    @property
    def versions(self) -> dict[str, Any]:
        """The attributes that say which releases can read the fit."""
        return {"xdenoise_version": __version__, "xdenoise_format": self.format}

    def with_coords_of(self, record: Record, saved: xr.Dataset) -> xr.Dataset:
        """Label a fit whose cells are in the record's order with the record's coordinates."""
        own = partial(names.own_name, saved.attrs)
        saved = saved.drop_vars(set(saved.coords) - set(map(own, self.axes)))
        ours = {*saved.variables, *map(own, self.series)}
        return saved.assign_coords(plain_coords(record.array, ours))

    def with_series(
        self, record: Record, saved: xr.Dataset, series: Mapping[str, Any]
    ) -> xr.Dataset:
        """Add series whose axes are the labels, time and their `dims`, and make all storable."""
        own, added = partial(names.own_name, saved.attrs), {}
        for name, values in series.items():
            each = self.series[name]
            if not values.size:
                values = np.empty(values.shape, values.dtype)  # no writer takes an empty dask array
            elif hasattr(values, "rechunk"):
                values = values.rechunk(values.chunksize)  # Zarr takes only chunks of equal length
            dims = (*record.labels, record.dim, *_dims(record, saved.attrs, each.dims))
            attrs = {"long_name": each.long_name, **_unit_attrs(record, each.units), **each.attrs}
            variable = xr.Variable(dims, values, attrs)
            like_data = each.dims == (SPACE,)
            added[own(name)] = variable.transpose(*record.array.dims) if like_data else variable
        paddings = {own(name): each.padding for name, each in self.fields.items()}
        firsts = {own(dim): axis.first or 0 for dim, axis in self.axes.items()}
        return storable(saved.assign(added), paddings | firsts)

    def read(self, record: Record, saved: xr.Dataset, name: str) -> NDArray[Any]:
        """Return a field of a matched fit, over the record's labels, its own axes and space.

        The labels along a dimension that the fit lacks share the one fit, as a broadcast view.
        """
        variable = unwrap(saved, name).variables[names.own_name(saved.attrs, name)]
        dims = _dims(record, saved.attrs, self.fields[name].dims)
        require_dimensions(variable, dims)
        fitted = [dim for dim in record.labels if dim in variable.dims and dim not in dims]
        values = variable.compute().transpose(*fitted, *dims).values
        values = values[*(slice(None) if dim in fitted else None for dim in record.labels), ...]
        shape = (*record.stack.label_shape, *values.shape[len(record.labels) :])
        return np.broadcast_to(values, shape)


def gather(record: Record, fits: Sequence[Any], each: Field) -> NDArray[Any]:
    """Return a field that is not saved, laid out as `Schema.read` would give it."""
    parts = _take(each, fits)
    least = [record.stack.n_cells * (dim == SPACE) for dim in each.dims]
    shape = np.max([least, *(part.shape for part in parts.values())], axis=0)
    return _stacked(record, each, parts, shape.tolist())


def _take(each: Field, fits: Sequence[Any]) -> dict[int, NDArray[Any]]:
    return {at: np.asarray(each.take(fit)) for at, fit in enumerate(fits) if fit is not None}


def _stacked(
    record: Record, each: Field, parts: dict[int, NDArray[Any]], shape: list[int]
) -> NDArray[Any]:
    """Stack the labels' parts, each padded to `shape`, and give the cells their own shape."""
    stack, dtype = record.stack, np.asarray(each.padding).dtype
    n_labels = int(np.prod(stack.label_shape))
    if n_labels == 1 and parts and list(parts[0].shape) == shape and parts[0].dtype == dtype:
        values = parts[0]  # a large grid's patterns are not copied
    else:
        values = np.full((n_labels, *shape), each.padding)
        for at, part in parts.items():
            values[at : at + 1][:, *(slice(size) for size in part.shape)] = part
    inner = (*shape[:-1], *stack.space_shape) if SPACE in each.dims else shape
    return values.reshape((*stack.label_shape, *inner))


def _dims(record: Record, attrs: Any, dims: tuple[str, ...]) -> list[str]:
    inner = [names.own_name(attrs, dim) for dim in dims if dim != SPACE]
    return [*inner, *(record.space if SPACE in dims else ())]


def _unit_attrs(record: Record, units: Units) -> dict[str, Any]:
    if units is None or record.units is None:
        return {}
    if units == "difference":
        return dict(difference_attrs(record.units))
    scale = {key: value for key, value in record.array.attrs.items() if key == "units_metadata"}
    return {"units": record.units} | scale
