"""Narrow a result down to what one picture can show: a variable, a label, a cell."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._errors import check_integer
from xdenoise._labels.fits import Diagnostics

_MIN_COVERAGE = 0.9
"""Of the best cell's steps with data, for a cell to be shown: gaps hide the difference."""


def one_fit(diagnostics: Any) -> Diagnostics:
    """Return the diagnostics of one variable and one label, or say how to select them."""
    fit = Diagnostics.read(diagnostics)
    labels = fit["signal_rank"].sizes
    if several := [dim for dim, size in labels.items() if size > 1]:
        raise ValueError(
            f"These diagnostics hold a fit for each label of {several}, and a panel shows one. "
            f"Pass diagnostics.isel({', '.join(f'{dim}=0' for dim in several)}), or use .sel."
        )
    return fit.isel(dict.fromkeys(labels, 0))


def one_mode(diagnostics: Any, name: str, mode: int) -> xr.DataArray:
    """Return one mode of the variable `name` of one fit."""
    fit = one_fit(diagnostics)
    check_integer("mode", mode, 1)
    if mode > (rank := int(fit["signal_rank"])):
        remedy = f"Choose a mode from 1 to {rank}." if rank else "It has no mode to draw."
        raise ValueError(f"There is no mode {mode}: the fit has rank {rank}. {remedy}")
    return fit[name].sel({fit.own_name("mode"): mode})


def one_series(called: str, array: Any) -> xr.DataArray:
    """Return an array that varies along one dimension only, before any of it is loaded."""
    if not isinstance(array, xr.DataArray):
        raise TypeError(
            f"{called} must be a DataArray, got {type(array).__name__}. Pass one cell of one "
            "variable, as in ds[name].sel(station=...)."
        )
    series = array.squeeze()
    if series.ndim != 1 or not series.size:
        raise ValueError(
            f"{called} has sizes {dict(array.sizes)}, and a line needs one cell over several "
            "steps. Select along every dimension but time, with .sel or .isel."
        )
    return series


def fitted_variable(denoised: xr.Dataset, tree: xr.DataTree, variable: str | None) -> Hashable:
    """Return the name of the variable to show. A node's name may differ from it."""
    fitted = [node.attrs["variable"] for node in tree.children.values()]
    if variable is not None and str(variable) not in fitted:
        raise ValueError(f"{variable!r} was not denoised. Choose a variable from {fitted}.")
    chosen = fitted[0] if variable is None else str(variable)
    return next(name for name in denoised.data_vars if str(name) == chosen)


def positions(array: xr.DataArray, fit: Diagnostics, sel: Mapping[str, Any]) -> dict[Hashable, Any]:
    """Return a position along every dimension but time, and the steps to show along that."""
    if not isinstance(sel, Mapping):
        raise TypeError(f"sel must map dimensions to labels, as a dict does, got {sel!r}.")
    time = fit.dim
    at: dict[Hashable, Any] = {
        dim: _locate(array, dim, label, dim == time) for dim, label in sel.items()
    }
    fitted = fit.has_fit.isel(at, missing_dims="ignore")
    at |= _unravel(fitted, int(fitted.values.argmax()))
    names = ("local_signal_fraction", "valid_fraction")
    cell = _typical_cell(*(fit[name].isel(at, missing_dims="ignore") for name in names))
    return {time: slice(None)} | at | cell


def _locate(array: xr.DataArray, dim: str, label: Any, is_time: bool) -> Any:
    if dim not in array.dims:
        raise ValueError(f"sel names {dim!r}, which is no dimension. Choose from {array.dims}.")
    counter = xr.DataArray(np.arange(array.sizes[dim]), array[dim].coords, [dim])
    nearest = array[dim].dtype.kind == "f" and not isinstance(label, slice)
    try:
        found = counter.sel({dim: label}, method="nearest" if nearest else None).values
    except (KeyError, IndexError, TypeError, ValueError) as error:
        known = array[dim].values
        raise ValueError(
            f"sel asks for {dim}={label!r}, which is not there. Choose one of its labels, which "
            f"run from {known[0]} to {known[-1]}."
        ) from error
    if is_time and found.size < 2:
        raise ValueError(
            f"sel picks {found.size} of the steps along {dim!r}, too few for a line. Give a "
            "slice(start, end) within the record."
        )
    if not is_time and found.size != 1:
        raise ValueError(f"sel picks {found.size} labels along {dim!r}. Give exactly one.")
    return found if is_time else int(found.item())


def _typical_cell(fraction: xr.DataArray, valid: xr.DataArray) -> dict[Hashable, int]:
    """Choose the median cell, since the most striking one would flatter the method."""
    values, coverage = fraction.values.ravel(), valid.values.ravel()
    coverage = np.where(np.isnan(values), 0, coverage)
    candidates = np.flatnonzero(coverage >= _MIN_COVERAGE * coverage.max())
    return _unravel(fraction, candidates[values[candidates].argsort()[len(candidates) // 2]])


def _unravel(array: xr.DataArray, flat: int) -> dict[Hashable, int]:
    return dict(zip(array.dims, map(int, np.unravel_index(flat, array.shape)), strict=True))
