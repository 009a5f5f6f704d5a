"""The record of a single station has no space dimension. It gets one while a model runs."""

import json
from typing import Any

import xarray as xr

from xdenoise._labels.inputs import datasets
from xdenoise._labels.names import own_name
from xdenoise._labels.saved import roles
from xdenoise._labels.schema import SPACE, Schema

CELL = "xdenoise_cell"


def is_lone(data: Any, dim: str) -> bool:
    """Return whether the data's measurements lie along time alone."""
    if isinstance(data, xr.Dataset):
        return dim in data.dims and not datasets.candidates(data, dim, [])
    return isinstance(data, xr.DataArray) and data.dims == (dim,)


def widened(data: Any, dim: str) -> Any:
    """Give each series a last dimension of one cell."""
    if isinstance(data, xr.DataArray):
        wide = data.expand_dims(CELL, axis=-1)
        wide.encoding = data.encoding
        return wide
    series = [name for name, array in data.items() if set(array.dims) <= {dim}]
    timed = [name for name in series if dim in data[name].dims or dim not in data.dims]
    return data.assign({name: widened(data[name], dim).variable for name in timed})


def narrowed(data: Any) -> Any:
    """Take that dimension off data."""
    return data.isel({CELL: 0}, missing_dims="ignore")


def widened_fit(saved: xr.Dataset, schema: Schema) -> xr.Dataset:
    """Give it to the saved fit of a single station."""
    over_cells = [own_name(saved.attrs, n) for n, f in schema.fields.items() if SPACE in f.dims]
    wide = {name: widened(saved[name], roles(saved)[0]) for name in over_cells if name in saved}
    return saved.assign(wide).assign_attrs(space=json.dumps([CELL]))


def narrowed_fit(saved: xr.Dataset) -> xr.Dataset:
    """Take it off diagnostics, if they have it."""
    return narrowed(saved).assign_attrs(space="[]") if CELL in saved.dims else saved
